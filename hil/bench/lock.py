"""One run at a time on a source, and the rest that its outputs are owed between runs."""

import hashlib
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from drivers.errors import BenchError
from hil.bench.file import Bench


@contextmanager
def locked(bench: Bench) -> Iterator[list[Path]]:
    """Hold the source's devices, whichever file names them, and yield their lock files.

    The system frees a lock when its process dies, so a crash leaves none behind.
    """
    names = bench.source_driver.lock_names(bench.folder)
    locks = {name: filelock.FileLock(_path(name), mode=0o666) for name in names}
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


def _path(device: str) -> Path:
    digest = hashlib.sha256(device.lower().replace("tcpip0:", "tcpip:").encode()).hexdigest()
    return Path(tempfile.gettempdir()) / f"hil-bench-{digest[:16]}.lock"
