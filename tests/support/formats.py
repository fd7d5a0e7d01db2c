"""One recording in each format, written by other libraries or from the format's layout."""

import struct

import h5py
import nptdms
import numpy as np
import openpyxl
import scipy.io
import soundfile

from tests.support.recording_cases import make
from tests.support.recordings import sine, write_comtrade, write_table

TIME_S = np.arange(80) / 1000
WAVE = np.array([sine(TIME_S, rms=0.5), sine(TIME_S, rms=0.25, angle_deg=-120)])
VARIABLES = {"t": TIME_S, "Ua": WAVE[0], "Ub": WAVE[1]}


def write_tdms(path, groups):
    """`groups` maps each name to its interval and its channels."""
    with nptdms.TdmsWriter(path) as writer:
        for group, (interval_s, channels) in groups.items():
            facts = {"wf_increment": interval_s, "unit_string": "Volts"}
            writer.write_segment([nptdms.ChannelObject(group, *c, facts) for c in channels.items()])


def write_xlsx(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_wav(path, *, size=None, trailer=b""):
    data = (32768 * WAVE.T).astype("<i2").tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 1000, 4000, 4, 16)
    size = len(data) if size is None else size
    head = struct.pack("<4sI4s", b"RIFF", size, b"WAVE") + form + struct.pack("<4sI", b"data", size)
    path.write_bytes(head + data + trailer)


ROWS = [list(VARIABLES), *np.c_[TIME_S, WAVE.T].tolist()]
WRITERS = {
    "a.mat": lambda path: scipy.io.savemat(path, {"scope": VARIABLES}),
    "packed.mat": lambda path: scipy.io.savemat(path, VARIABLES, do_compression=True),
    "v4.mat": lambda path: scipy.io.savemat(path, VARIABLES, format="4"),
    "v73.mat": lambda path: write_mat73(path, VARIABLES),
    "a.npz": lambda path: np.savez_compressed(path, **VARIABLES),
    "a.npy": lambda path: np.save(path, np.rec.fromarrays(VARIABLES.values(), names=[*VARIABLES])),
    "a.tdms": lambda path: write_tdms(path, {"g": (0.001, {"Ua": WAVE[0], "Ub": WAVE[1]})}),
    "a.xlsx": lambda path: write_xlsx(path, {"Sheet": ROWS}),
}


def write_every_format(folder):
    """Return, by name, the file to open and the file that holds its bytes."""
    for name, write in WRITERS.items():
        write(folder / name)
    write_wav(folder / "a.wav", size=0, trailer=b"LIST\x04\0\0\0INFO")
    soundfile.write(folder / "rf64.wav", WAVE.T, 1000, format="RF64")
    write_table(folder / "a.csv", TIME_S, {"Ua": WAVE[0], "Ub": WAVE[1]})
    make("sel_event", folder)
    make("windaq", folder)
    files = {path.name: (path, path) for path in sorted(folder.iterdir())}
    for kind in ("ASCII", "BINARY"):
        (folder / kind).mkdir()
        counts, status = np.rint(30_000 * WAVE).astype(int), [np.arange(80) // 40]
        config = write_comtrade(folder / kind, counts, status=status, data_type=kind)
        files[f"{kind}.dat"] = config, config.with_suffix(".dat")
    return files | {"a.cfg": (config, config)}
