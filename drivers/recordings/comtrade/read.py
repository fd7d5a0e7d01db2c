"""Find the two halves of a COMTRADE record and put them together."""

import re
from pathlib import Path

from drivers.errors import InputError
from drivers.recordings.comtrade.clock import find_segments
from drivers.recordings.comtrade.config import parse_config
from drivers.recordings.comtrade.data import parse_data
from drivers.recordings.decoding import decode
from drivers.recordings.limits import MAX_CONFIG_BYTES, check_limit, read_bytes
from drivers.recordings.recording import Options, Recording, Segment, mark_missing
from drivers.text import marked_encoding

# The standard's form is "--- file type: DAT BINARY: 1024 ---"; dashes and colons vary.
_SECTION = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]*-+ *file +type[ :]*(CFG|INF|HDR|DAT)[^\r\n]*(?:\r\n|\n|\r)",
    re.IGNORECASE | re.MULTILINE,
)


def read(path: Path, options: Options) -> Recording:
    data_file, encoding = options.data_file, options.encoding
    notes: list[str] = []
    if path.suffix.lower() == ".cff":
        config_bytes, data = _split_combined(read_bytes(path))
        config = parse_config(decode(config_bytes, encoding, notes), notes)
    else:
        config = parse_config(decode(read_bytes(path, MAX_CONFIG_BYTES), encoding, notes), notes)
        data_file = data_file or _data_file_beside(path)
        data = read_bytes(data_file)
    rows = parse_data(data, config, notes)
    count = len(rows.numbers)
    if count != config.declared_samples:
        notes.append(
            f"The configuration declares {config.declared_samples:,} samples and the data holds "
            f"{count:,}, which were read."
        )
    if options.sample_rate_hz is None:
        segments = find_segments(rows, config, notes)
    else:
        segments = (Segment(0, count, 0.0, options.sample_rate_hz),)
        notes.append("--sample-rate was used in place of the record's own rates and timestamps.")
    values = rows.counts
    for row, analog in zip(values, config.analogs, strict=True):
        row *= analog.multiplier
        row += analog.offset
    mark_missing(values)
    triggered = config.trigger_s is not None and 0 <= config.trigger_s <= segments[-1].end_s
    return Recording(
        path=path,
        format=f"COMTRADE {config.revision} {config.data_type}",
        channels=tuple(analog.channel for analog in config.analogs),
        stretches=segments,
        read=lambda start, stop: values[:, start:stop],
        status=rows.status,
        nominal_hz=config.nominal_hz,
        data_file=data_file,
        station=config.station,
        started=config.started,
        trigger_s=config.trigger_s if triggered else None,
        notes=tuple(notes),
    )


def companion(path: Path, suffix: str) -> Path | None:
    """Return the file beside `path` with its name and this suffix, in any letter case."""
    if (same_case := path.with_suffix(suffix)).is_file():
        return same_case
    found = [p for p in path.parent.iterdir() if p.name.lower() == same_case.name.lower()]
    return min(found, key=lambda p: (p.stem != path.stem, p.name), default=None)


def is_comtrade_data(path: Path) -> bool:
    """Scopes and loggers call their tables .dat too, but do not begin with a sample number."""
    with path.open("rb") as file:
        head = file.read(64)
    return b"\0" in head or bool(re.match(rb"(?:\xef\xbb\xbf)?\s*\d+\s*,[-\d\s]*,", head))


def _data_file_beside(path: Path) -> Path:
    if found := companion(path, ".dat"):
        return found
    others = sorted(p.name for p in path.parent.iterdir() if p.suffix.lower() == ".dat")
    hint = f" Beside it: {', '.join(others[:5])}." if others else ""
    raise InputError(f"its data file {path.stem}.dat is missing. Name it with --data-file.{hint}")


def _split_combined(content: bytes) -> tuple[bytes, bytes]:
    """Return the configuration and the data of a .cff file."""
    if (marked := marked_encoding(content)) and marked != "utf-8-sig":
        content = decode(content, None, []).encode()
    markers: list[re.Match[bytes]] = []
    for marker in _SECTION.finditer(content):
        markers.append(marker)
        if marker[1].upper() == b"DAT":  # binary data may hold anything, so look no further
            break
    kinds = [marker[1].upper() for marker in markers]
    for kind in (b"CFG", b"DAT"):
        if kind not in kinds:
            raise InputError(
                f"it has no '--- file type: {kind.decode()} ---' section. Copy the file again."
            )
    at = kinds.index(b"CFG")
    config = content[markers[at].end() : markers[at + 1].start()]
    check_limit(len(config), MAX_CONFIG_BYTES, "bytes of configuration")
    return config, content[markers[-1].end() :]
