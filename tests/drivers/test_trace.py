import json

import pytest

from drivers.errors import InputError
from drivers.trace import Trace


def test_every_byte_is_on_disk_at_once_and_can_be_recovered(tmp_path):
    trace = Trace(tmp_path / "new" / "trace.jsonl")
    trace.record("COM4", "received", bytes(range(256)))
    entry = json.loads((tmp_path / "new" / "trace.jsonl").read_text().splitlines()[1])
    trace.close()
    trace.record("COM4", "sent", b"stop\r")  # clean-up may outlast the trace
    assert entry["data"].encode("latin-1") == bytes(range(256))


def test_a_path_that_cannot_be_written_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Cannot write the trace"):
        Trace(tmp_path)
