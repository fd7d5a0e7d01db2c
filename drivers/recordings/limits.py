"""How large a recording may be. Each limit is checked before anything is allocated for it."""

from pathlib import Path

from drivers.errors import InputError

MAX_FILE_BYTES = 2**30  # of all but audio, which is streamed; once unpacked, if it is compressed
MAX_CONFIG_BYTES = 2**24
MAX_REPORT_BYTES = 2**26
MAX_VALUES = 2**27
MAX_CELLS = 2**24
MAX_VARIABLES = 5000
MAX_ANALOG_CHANNELS = 1024
MAX_STATUS_CHANNELS = 8192
MAX_RATES = 10_000
MAX_SAMPLES = 10**9
MAX_SEGMENTS = 10_000
MAX_SAMPLE_RATE_HZ = 1e12


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{count:,} {what} are over the limit of {limit:,}. "
            "If the file is not damaged, export a part of it."
        )


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    check_limit(path.stat().st_size, limit, f"bytes in {path.name}")
    return path.read_bytes()
