"""What the loop asks of a source and of an acquirer.

Channels are counted from 0 here; bench files count from 1, as front panels do. Levels are in the
device's own unit: "V" at its terminals, or "FS", a share of a sound card's full scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Unit = Literal["V", "FS"]

Signal = Callable[[Floats], Floats]
"""Rising instants in seconds, `(n,)`, to the level of each channel there, `(channels, n)`."""


@dataclass(frozen=True)
class Sine:
    """The cosine `peak * cos(2π frequency_hz t + phase_rad)`."""

    frequency_hz: float
    peak: float
    phase_rad: float


@dataclass(frozen=True)
class Waveform:
    """What to play, from time 0 on the source's clock. A source is silent before and after it."""

    render: Signal  # one row for each output, from the first; unused outputs hold zeros
    duration_s: float
    peaks: tuple[float, ...]  # each output's largest level; 0 for an unused one
    bandwidth_hz: float  # the highest frequency in it that must be played faithfully
    acquirer_rate_hz: float  # so that a stepped output can keep its images off the fundamental
    # Set where the content is one steady sine on each output (None on an unused one). A source
    # that cannot hold the waveform may then play these instead, with no markers.
    sines: tuple[Sine | None, ...] | None = None
    timed: bool = True  # if not, a source whose own sines are purer should play them anyway


@dataclass(frozen=True)
class Purity:
    """The most that a source adds to what it plays, in its own unit. None is not stated."""

    noise_rms: float | None = None
    thd_db: float | None = None
    offset: float = 0.0
    crosstalk_db: float | None = None
    skew_s: float = 0.0
    flatness_db: float = 0.0
    glitch_share: float = 0.0  # of the peak: how far a single point may be off


@dataclass(frozen=True)
class Accepted:
    """What a source will really play, which is where the truth comes from."""

    gains: tuple[float, ...]  # each output's level over the level asked for, after rounding
    speed: float = 1.0  # waveform seconds played in a second of the source's clock
    hold_s: float = 0.0  # how long it holds each point, if it plays in steps
    sines: tuple[Sine | None, ...] | None = None  # as read back, if it plays its own sines
    purity: Purity = Purity()
    not_tested: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Device:
    """Who a source or an acquirer is. A calibration belongs to a pair of these.

    No fact has a default, since a forgotten tolerance would read as a perfect device.
    """

    name: str  # maker, model and serial number, as far as they are known
    unit: Unit
    full_scale: float  # the peak level that it can play or read
    simulated: bool  # true for an emulator too
    clock_tolerance_ppm: float
    ac_coupled: bool  # it is known to pass no steady level
    warnings: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class SourceDevice(Device):
    level_tolerance_percent: float  # how far its level may be from true, until a meter says
    needs_scale: bool  # false if it can play secondary volts and amperes as they are


@dataclass(frozen=True)
class Block:
    """The next part of an acquirer's stream."""

    samples: Floats  # (inputs, n), from the first input; n may be 0
    digital: NDArray[np.uint8] | None = None  # (n,): bit k is set while input k is grounded
    dropouts: int = 0  # how often samples were lost in or just before this block
    warnings: tuple[str, ...] = ()  # about the stream so far
    suspicion: str = ""  # a likely fault, too uncertain to raise, that would explain a lost signal


class Source(Protocol):
    """Connected, with its outputs off, from construction on. Faults raise `BenchError`."""

    device: SourceDevice
    outputs: int
    live: bool  # whether it renders as it plays, so that a waveform can be steered

    def load(self, waveform: Waveform) -> Accepted:
        """Get ready to play, energising nothing. Raise `InputError` if it does not fit."""

    def start(self) -> None:
        """Play what was loaded, once. It is called after the acquirer's `start`."""

    def check(self) -> None:
        """Raise if the source has failed. It is called after every block, so it must be cheap."""

    def off(self) -> None:
        """Switch every output off, and raise if that cannot be confirmed. `load` may follow."""

    def close(self) -> None:
        """Release the device."""


class Acquirer(Protocol):
    """Connected and set up from construction on. Faults raise `BenchError`."""

    device: Device
    inputs: int
    sample_rate_hz: float  # the rate that it really runs at, by its own clock
    clip_level: float  # a sample of this size or more has clipped

    def start(self) -> None:
        """Begin a new stream."""

    def read(self) -> Block:
        """Return what has arrived, waiting a tenth of a second or so. Raise if the stream died."""

    def stop(self) -> None:
        """End the stream. `start` may follow."""

    def close(self) -> None:
        """Release the device."""
