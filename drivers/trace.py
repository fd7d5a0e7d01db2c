"""A record of what was said to each device and what it answered, one JSON object a line."""

import json
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from drivers.errors import InputError

_FORMAT = {"format": "hil-trace", "version": 1}
_LONGEST_BYTES = 512  # enough for any command or reply; of an upload, the header and a taste


class Trace:
    """Writes each line at once, so that the file is whole after a crash."""

    def __init__(self, path: str | Path) -> None:
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._file = Path(path).open("w", encoding="utf-8", buffering=1)  # noqa: SIM115
            self._file.write(json.dumps(_FORMAT) + "\n")
        except OSError as error:
            raise InputError(
                f"Cannot write the trace {path}: {error.strerror}. Give --trace another path."
            ) from error
        self._began = time.monotonic()
        self._lock = threading.Lock()

    def record(self, device: str, event: Literal["sent", "received", "note"], data: bytes) -> None:
        """Add a line. Each byte is stored as the character with the same number."""
        entry = {
            "time_s": round(time.monotonic() - self._began, 6),
            "device": device,
            "event": event,
            "bytes": len(data),
            "data": data[:_LONGEST_BYTES].decode("latin-1"),
        }
        # A full disk or a closed trace must never stand between an output and its "off".
        with self._lock, suppress(OSError, ValueError):
            self._file.write(json.dumps(entry) + "\n")

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._file.close()
