"""Write samples as COMTRADE, WAV or CSV, a block at a time."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.decoding import as_text_cell, clean_name
from drivers.recordings.recording import Channel

_LARGEST_COUNT = 32767  # 16 bits, which every test set and viewer takes
_LARGEST_TIMESTAMP = 2**31 - 1  # some readers take it as signed
WAV_PEAK = 0.9
_WAV_BYTES = 2**32 - 1024


@dataclass(frozen=True)
class Samples:
    """What to write. `blocks` yields `(channels, n)` from the start each time it is called."""

    name: str
    channels: tuple[Channel, ...]
    sample_rate_hz: float
    nominal_hz: float
    blocks: Callable[[], Iterator[Floats]]
    started: datetime
    trigger_s: float = 0.0

    def measure(self) -> tuple[int, Floats]:
        """Return the number of samples, and each channel's peak."""
        count, peaks = 0, np.zeros(len(self.channels))
        for block in self.blocks():
            count += block.shape[1]
            peaks = np.maximum(peaks, np.abs(block).max(axis=1, initial=0.0))
        return count, peaks

    def numbered(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield each block after the indices of its samples."""
        first = 0
        for block in self.blocks():
            yield first + np.arange(float(block.shape[1])), block
            first += block.shape[1]


def write_csv(samples: Samples, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        labels = (as_text_cell(f"{each.name} ({each.unit})") for each in samples.channels)
        csv.writer(file, lineterminator="\n").writerow(["time (s)", *labels])
        formats = ["%.9f", *["%.8g"] * len(samples.channels)]
        for indices, block in samples.numbered():
            table = np.vstack([indices / samples.sample_rate_hz, block]).T
            np.savetxt(file, table, fmt=formats, delimiter=",")


def write_wav(samples: Samples, path: Path) -> dict[str, float]:
    """Write 24 bits, and return what full scale stands for in each unit."""
    import soundfile

    rate_hz = round(samples.sample_rate_hz)
    if abs(rate_hz / samples.sample_rate_hz - 1) > 1e-9:
        raise InputError(
            f"WAV holds only whole rates, not {samples.sample_rate_hz:.9g} Hz. "
            "Give --sample-rate, or export as COMTRADE or CSV."
        )
    count, peaks = samples.measure()
    if 3 * count * len(peaks) > _WAV_BYTES:
        raise InputError("A WAV file holds 4 GB at most. Shorten it, or lower --sample-rate.")
    # Channels of one unit share a scale, so that the phases keep their proportions.
    units = np.array([channel.unit for channel in samples.channels])
    scales = {str(unit): float(peaks[units == unit].max() / WAV_PEAK) or 1.0 for unit in units}
    divisors = np.array([scales[unit] for unit in units])
    try:
        with soundfile.SoundFile(path, "w", rate_hz, len(peaks), "PCM_24", format="WAV") as sound:
            for block in samples.blocks():
                sound.write(block.T / divisors)
    except (soundfile.LibsndfileError, AssertionError) as error:  # it asserts on a short write
        raise OSError(0, str(error) or "the disk is full") from None
    return scales


def write_comtrade(samples: Samples, config_path: Path, data_path: Path, *, as_text: bool) -> None:
    """Write revision 1999, whose readers are the most numerous."""
    count, peaks = samples.measure()
    multipliers = np.array(
        [float(f"{1.00001 * (peak or 1) / _LARGEST_COUNT:.6e}") for peak in peaks]
    )
    step_us = 1e6 / samples.sample_rate_hz
    time_multiplier = 10 ** max(0, math.ceil(math.log10(count * step_us / _LARGEST_TIMESTAMP)))
    layout = np.dtype([("number", "<u4"), ("timestamp", "<u4"), ("counts", "<i2", (len(peaks),))])
    with data_path.open("wb") as file:
        for indices, block in samples.numbered():
            rows = np.zeros(len(indices), layout)
            rows["number"] = indices + 1
            rows["timestamp"] = np.rint(indices * step_us / time_multiplier)
            rows["counts"] = np.rint(block.T / multipliers)
            if as_text:
                table = np.column_stack([rows["number"], rows["timestamp"], rows["counts"]])
                np.savetxt(file, table, fmt="%d", delimiter=",", newline="\r\n")
            else:
                file.write(rows.tobytes())
    lines = [
        f"{_field(samples.name)},hil-bench,1999",
        f"{len(peaks)},{len(peaks)}A,0D",
        *(
            f"{number},{_field(channel.name)},{channel.phase},,{channel.unit},{multiplier:.6e},0,0,"
            f"{-_LARGEST_COUNT},{_LARGEST_COUNT},1,1,S"
            for number, (channel, multiplier) in enumerate(
                zip(samples.channels, multipliers, strict=True), start=1
            )
        ),
        f"{samples.nominal_hz:g}",
        "1",
        f"{samples.sample_rate_hz:.12g},{count}",
        f"{samples.started:%d/%m/%Y,%H:%M:%S.%f}",
        f"{samples.started + timedelta(seconds=samples.trigger_s):%d/%m/%Y,%H:%M:%S.%f}",
        "ASCII" if as_text else "BINARY",
        str(time_multiplier),
    ]
    config_path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def _field(name: str) -> str:
    return clean_name(name).replace(",", " ")[:64]
