"""MATLAB's .mat, of any version."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.recordings.arrays.variables import from_variables
from drivers.recordings.datasets import library_errors, listed
from drivers.recordings.limits import (
    MAX_FILE_BYTES,
    MAX_VALUES,
    MAX_VARIABLES,
    check_limit,
    read_bytes,
)
from drivers.recordings.recording import Options, Recording

Named = Iterator[tuple[str, NDArray[Any] | None]]  # None for an object that only MATLAB can read

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _OPAQUE = 5, 17  # classes of matrix
_DEEPEST = 30


def read(path: Path, options: Options) -> Recording:
    with path.open("rb") as file:
        is_hdf5 = b"\x89HDF" in (file.read(4), file.read(512)[508:])
    with library_errors("a MATLAB file"):
        named = list(islice(_from_hdf5(path) if is_hdf5 else _from_scipy(path), MAX_VARIABLES + 1))
    check_limit(len(named), MAX_VARIABLES, "variables")
    notes = []
    if objects := [name for name, value in named if value is None]:
        notes.append(
            f"Left out as objects, such as tables or time series, that only MATLAB can read: "
            f"{listed(objects)}. Save their Time and Data, or use table2struct."
        )
    variables = {name: value for name, value in named if value is not None}
    return from_variables(path, "MATLAB 7.3" if is_hdf5 else "MATLAB", variables, options, notes)


def _from_scipy(path: Path) -> Named:
    from scipy.io import loadmat

    data = read_bytes(path)
    if 0 not in data[:4]:  # version 4 has no header, and no nesting
        data = _unpacked(data)
    for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> Named:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif type(value).__name__.startswith("Matlab") or hasattr(value, "nnz"):
        yield name, None
    elif isinstance(value, list) or np.asarray(value).dtype == object:
        cells = value if isinstance(value, list) else list(np.ravel(value))
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, dtype=str)
        elif isinstance(value, list | np.ndarray):
            for number, cell in enumerate(cells, start=1):
                yield from _flattened(f"{name}{{{number}}}", cell)
    else:
        yield name, np.asarray(value)


def _unpacked(data: bytes) -> bytes:
    """Return the file with no compression, within the limit of size, and with every tag checked.

    scipy believes the tags, and a wrong one can crash the interpreter.
    """
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None:
        raise ValueError("it has no MATLAB header")
    pieces, at, room = [data[:128]], 128, MAX_FILE_BYTES
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        piece, at = data[at : at + 8 + size], at + 8 + size
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            piece = unpacker.decompress(piece[8:], room + 1)
            check_limit(MAX_FILE_BYTES - room + len(piece), MAX_FILE_BYTES, "bytes, once unpacked,")
            if not unpacker.eof:
                raise ValueError("a variable is cut short")
        room = max(room - len(piece), 0)
        if [kind for kind, _ in _elements(memoryview(piece), order)] != [_MATRIX]:
            raise ValueError("a variable is not a matrix")
        _check_matrix(memoryview(piece)[8:], order, 0)
        pieces.append(piece)
    return b"".join(pieces)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + -(-size // 8) * 8
        if kind >> 16:  # up to four bytes, packed into the tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(data), at + step) or kind not in (*_PLAIN_TYPES, _MATRIX):
            raise ValueError("an element is cut short, or of no known type")
        yield kind, data[start : start + size]
        at += step


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not len(data):
        return
    (_, flags), *rest = _elements(data, order)
    (bits, _) = struct.unpack(f"{order}II", flags)
    matrix_class, is_complex = bits & 0xFF, bool(bits & 0x800)
    inner = [content for kind, content in rest if kind == _MATRIX]
    if matrix_class != _OPAQUE:
        shape = np.frombuffer(rest[0][1], f"{order}i4").tolist()
        too_large = matrix_class != _SPARSE and math.prod(shape) > len(data)
        if too_large or not 2 <= len(shape) <= 32 or min(shape) < 0:
            raise ValueError("a matrix is larger than its data")
    if 4 <= matrix_class <= 15:  # characters and numbers: shape, name, then the values
        due = (5 if matrix_class == _SPARSE else 3) + is_complex
        if inner or len(rest) != due:
            raise ValueError("a matrix lacks its values")
    elif not 1 <= matrix_class <= _OPAQUE or depth > _DEEPEST:
        raise ValueError("a matrix is of no known class")
    for content in inner:
        _check_matrix(content, order, depth + 1)


def _from_hdf5(path: Path) -> Named:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "it is of MATLAB's version 7.3, which needs an extra: "
            "pip install 'hil-bench[hdf5]'. Or save it again with -v7."
        ) from None
    values = 0

    def walk(name: str, node: Any, depth: int) -> Named:
        nonlocal values
        kind = node.attrs.get("MATLAB_class", b"")
        if depth > _DEEPEST:
            raise ValueError("its structures nest without end")
        if isinstance(node, h5py.Group):
            yield name, np.zeros(0)  # so that empty structures count towards the limit too
            for field in node:
                # Other kinds of link, and external storage, would read other files.
                if field[0] != "#" and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{field}".lstrip("."), node[field], depth + 1)
        elif "MATLAB_object_decode" in node.attrs or node.external or node.is_virtual:
            yield name, None
        elif "MATLAB_empty" not in node.attrs:
            values += node.size * max(node.dtype.itemsize // 8, 1)
            check_limit(values, MAX_VALUES, "values")
            stored = np.asarray(node[()]).T
            if kind == b"char":
                yield name, np.array(["".join(map(chr, row)) for row in np.atleast_2d(stored)])
            elif h5py.check_ref_dtype(node.dtype):
                check_limit(stored.size, MAX_VARIABLES, "variables")
                cells = [
                    each
                    for number, cell in enumerate(stored.flat, start=1)
                    for each in walk(f"{name}{{{number}}}", node.file[cell], depth + 1)
                ]
                texts = [v for _, v in cells if v is not None and v.dtype.kind == "U"]
                yield from [(name, np.hstack(texts))] if 0 < len(texts) == len(cells) else cells
            else:
                yield name, stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

    with h5py.File(path, "r") as file:
        yield from walk("", file, 0)
