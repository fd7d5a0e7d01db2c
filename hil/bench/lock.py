"""One run at a time on a source, and the rest that its outputs are owed between runs."""

import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from drivers.audio.devices import find_device, list_devices
from drivers.audio.settings import AudioSettings
from drivers.errors import BenchError
from drivers.visa.settings import VisaSettings
from hil.bench.file import Bench


@contextmanager
def locked(bench: Bench) -> Iterator[list[Path]]:
    """Hold the source's devices, whichever file names them, and yield their lock files.

    The system frees a lock when its process dies, so a crash leaves none behind.
    """
    locks = {name: filelock.FileLock(_path(name), mode=0o666) for name in _devices(bench)}
    try:
        for name, lock in locks.items():
            try:
                lock.acquire(blocking=False)
            except (filelock.Timeout, PermissionError):
                raise BenchError(
                    f"{name} is in use by another hil command. Wait for it to end, or stop it."
                ) from None
        yield [Path(lock.lock_file) for lock in locks.values()]
    finally:
        for lock in locks.values():
            lock.release()


def rest_owed_s(lock_files: list[Path]) -> float:
    """Return how long the outputs must still rest after an earlier overload."""
    owed_s = 0.0
    for path in lock_files:
        with suppress(OSError, ValueError):
            owed_s = max(owed_s, float(path.with_suffix(".rest").read_text()) - time.time())
    return owed_s


def owe_rest(lock_files: list[Path], duration_s: float) -> None:
    for path in lock_files:
        note = path.with_suffix(".rest")
        with suppress(PermissionError):  # another user's note, which stays in force
            note.write_text(str(time.time() + duration_s))
            note.chmod(0o666)


def _devices(bench: Bench) -> list[str]:
    match source := bench.source:
        case AudioSettings():
            found = find_device(list_devices(), source.device, source.host_api, "output")
            server = os.environ.get("PULSE_SERVER") if found.shares_a_mixer else None
            return [f"Sound device '{found.name}'" + (f" at {server}" if server else "")]
        case VisaSettings():
            return [source.resource, *source.followers]
    return []


def _path(device: str) -> Path:
    digest = hashlib.sha256(device.lower().replace("tcpip0:", "tcpip:").encode()).hexdigest()
    return Path(tempfile.gettempdir()) / f"hil-bench-{digest[:16]}.lock"
