"""NumPy's .npy and .npz. Pickled objects are never loaded, since that would run code."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.recordings.arrays.variables import from_variables
from drivers.recordings.datasets import check_unpacked_size, library_errors, listed
from drivers.recordings.limits import MAX_FILE_BYTES, MAX_VALUES, MAX_VARIABLES, check_limit
from drivers.recordings.recording import Options, Recording


def read(path: Path, options: Options) -> Recording:
    check_limit(path.stat().st_size, MAX_FILE_BYTES, f"bytes in {path.name}")
    arrays: dict[str, NDArray[Any] | None] = {}
    with library_errors("a NumPy file"), path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            arrays["data"] = _array(file, path.stat().st_size)
        else:
            check_unpacked_size(path)
            with zipfile.ZipFile(file) as archive:
                check_limit(len(archive.infolist()), MAX_VARIABLES, "variables")
                for member in archive.infolist():
                    if member.filename.endswith(".npy"):
                        with archive.open(member) as stream:
                            arrays[member.filename[:-4]] = _array(stream, member.file_size)
    pickled = [name for name, array in arrays.items() if array is None]
    notes = [f"Left out as pickled objects, which can run code: {listed(pickled)}."] * bool(pickled)
    variables = {
        field: value
        for name, array in arrays.items()
        if array is not None
        for field, value in _fields(name, array)
    }
    return from_variables(path, "NumPy", variables, options, notes)


def _array(stream: IO[bytes], size: int) -> NDArray[Any] | None:
    first = npy.read_magic(stream) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if kind.hasobject:
        return None
    check_limit(math.prod(shape), MAX_VALUES, "values")
    if math.prod(shape) * kind.itemsize > size:
        raise InputError("it ends before its header says. Copy it again.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _fields(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if array.dtype.names is None:
        yield name, array
    for field in array.dtype.names or ():
        yield from _fields(f"{name}.{field}", array[field])
