"""The formats that are read. Each has a module with `read(path, options)`, loaded when needed."""

import re
from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError


@dataclass(frozen=True)
class Format:
    module: str  # below drivers.recordings
    suffixes: tuple[str, ...]
    signature: bytes = (
        rb"(?!)"  # a pattern for its first bytes, by which it is known under any name
    )
    has_datasets: bool = False


TABLE = Format("table.read", (".csv", ".tsv", ".lvm"))
FORMATS = (
    Format("comtrade.read", (".cfg", ".cff")),
    TABLE,
    Format("audio", (".wav", ".flac"), rb"(?:RIF[FX]|RF64)....WAVE|fLaC"),
    Format("sel", (".cev",), rb'[\x02\s]*"FID",'),
    Format("windaq", (".wdq", ".wdh")),
    Format("table.excel", (".xlsx", ".xlsm"), has_datasets=True),
    Format("arrays.matlab", (".mat",), rb"MATLAB \d\.\d MAT-file", has_datasets=True),
    Format("arrays.numpy_files", (".npy", ".npz"), rb"\x93NUMPY", has_datasets=True),
    Format("arrays.tdms", (".tdms",), rb"TDSm", has_datasets=True),
)
SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.suffixes)

_NOT_READ = {
    (".xls", ".xlsb", ".ods"): "this kind of workbook is not read. Save it as .xlsx or CSV.",
    (".tdms_index",): "it is only an index. Name the .tdms file beside it.",
    (".eve",): "SEL's plain event reports are not read. Download the compressed one (.cev).",
    (".zip", ".gz", ".7z"): "it is an archive. Unpack it, and name the recording inside.",
}


def format_of(path: Path) -> Format:
    """Go by the first bytes, and then by the name. Anything else may be a table of text."""
    with path.open("rb") as file:
        head = file.read(64)
    suffix = path.suffix.lower()
    for suffixes, reason in _NOT_READ.items():
        if suffix in suffixes and (suffix != ".xls" or head.startswith(b"\xd0\xcf")):
            raise InputError(reason)
    by_content = (each for each in FORMATS if re.match(each.signature, head, re.DOTALL))
    by_name = (each for each in FORMATS if suffix in each.suffixes)
    return next(by_content, None) or next(by_name, TABLE)
