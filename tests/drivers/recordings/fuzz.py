"""`python -m tests.drivers.recordings.fuzz SECONDS [WORD]`: damage each format for that long.

Every file must give a usable recording or a clear refusal, and do so quickly.
"""

import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.recordings import open_recording
from tests.support.formats import write_every_format

AWKWARD = (b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\xf8\x7f", b"\x01\0\0\0")
AWKWARD += (b"-1", b"0", b"1e400", b"1e-320", b"nan", b"9" * 20, b'"', b",", b"\n", b"\xe9", b" ")


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(min(len(content), rng.choice([200, 2**30])) + 1))
        word = AWKWARD[rng.integers(len(AWKWARD))]
        match rng.integers(7):
            case 0:
                content[at : at + 1] = rng.bytes(1)
            case 1:
                content[at // 4 * 4 : at // 4 * 4 + len(word)] = word
            case 2:
                content[at:at] = word
            case 3:
                del content[at : at + rng.integers(1, 60)]
            case 4:
                del content[at:]
            case 5:
                content[at:at] = content[at : at + rng.integers(1, 200)] * int(rng.integers(1, 50))
            case _:
                content[at:] = re.sub(rb"[\d.]+", lambda _, w=word: w, content[at:], count=1)
    return bytes(content)


def opens(path):
    """Return whether it opened or was refused. Anything else raises."""
    try:
        with warnings.catch_warnings(action="error"):
            recording = open_recording(path)
            samples = recording.read(0, recording.sample_count)
    except InputError as error:
        message = str(error)
    else:
        assert (
            samples.shape == (len(recording.channels), recording.sample_count) or not samples.size
        )
        assert not np.isinf(samples).any()
        assert 0 <= recording.end_s < np.inf
        return True
    assert path.name in message
    return False


def main(seconds, word=""):
    with tempfile.TemporaryDirectory() as folder:
        for name, (path, target) in write_every_format(Path(folder)).items():
            content, outcomes, slowest_s = target.read_bytes(), [], 0.0
            stop_s = time.process_time() + float(seconds) * bool(re.search(word, name))
            while (start_s := time.process_time()) < stop_s:
                target.write_bytes(damaged(content, np.random.default_rng(len(outcomes))))
                try:
                    outcomes.append(opens(path))
                except Exception as error:
                    error.add_note(f"{name}, seed {len(outcomes)}")
                    raise
                slowest_s = max(slowest_s, time.process_time() - start_s)
            target.write_bytes(content)
            if outcomes:
                tally = f"{len(outcomes):,} files, {sum(outcomes):,} opened"
                print(f"{name}: {tally}, the slowest in {slowest_s:.2f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
