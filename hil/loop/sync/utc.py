"""How a meter's stamps lie on the stimulus's time axis. It never rests on what the meter reads."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from drivers.interfaces import Floats
from hil.loop.sync.pulse import PulseTimer
from hil.loop.sync.timebase import Timebase
from hil.records import Record

_WORST_JITTER_S = 0.0005
_HOST_WITHIN_S = 0.3  # of a pulse, for this computer's clock to be believed about its second
_LONGEST_LATENCY_S = 2.0
_SPANS, _SPAN_S = 6, 5.0
_UNIX_STAMPS_S = 1e9  # a smaller stamp counts from a device's own start


class MeterClock(Record):
    """Whole seconds of the meter's time, from `epoch_s` on, and when each one began."""

    epoch_s: float
    seconds_s: tuple[float, ...]  # in stimulus time; two at least
    phase_rad: float = 0.0  # of the stimulus at the meter's terminals, against the truth
    uncertainty_s: float = 0.0
    rate_uncertainty: float = 0.0
    wrong_seconds: int | None = 0  # by which its stamps lead this computer's; None if unknown
    host_tolerance_s: float | None = None  # if this computer's clock can time an arrival

    @property
    def rate(self) -> float:
        """The meter's seconds in one of the stimulus."""
        return (len(self.seconds_s) - 1) / (self.seconds_s[-1] - self.seconds_s[0])

    def stimulus_s(self, since_epoch_s: Floats) -> Floats:
        inside_s = np.clip(since_epoch_s, 0, len(self.seconds_s) - 1)
        between_s = np.interp(inside_s, np.arange(len(self.seconds_s)), self.seconds_s)
        return between_s + (since_epoch_s - inside_s) / self.rate


class HostTime:
    """Brackets the stimulus's time at any reading of this computer's clock.

    A sample cannot be read before it was taken, nor played before the source was started.
    """

    def __init__(self, zero_no_sooner_s: float | None) -> None:
        self._zero_no_sooner_s = zero_no_sooner_s
        self._least: deque[tuple[int, float]] = deque(maxlen=_SPANS)  # clocks drift, so it forgets
        self.first_zero_by_s = math.inf

    def note(self, host_s: float, heard_s: float) -> None:
        """Note that the stimulus had been heard up to an instant."""
        span = int(heard_s // _SPAN_S)
        if not self._least or self._least[-1][0] != span:
            self._least.append((span, math.inf))
        self._least[-1] = min(self._least[-1], (span, host_s - heard_s))
        if len(self._least) < _SPANS:
            self.first_zero_by_s = self.zero_by_s

    @property
    def zero_by_s(self) -> float:
        """The latest that this computer's clock can have read at the stimulus's time 0."""
        return min(behind_s for _, behind_s in self._least)

    @property
    def window_s(self) -> float:
        """How much earlier that may have been."""
        if self._zero_no_sooner_s is None:
            return 0.5
        return max(self.first_zero_by_s - self._zero_no_sooner_s, 0.0)


def clock_by_pulses(
    pulses: PulseTimer,
    timebase: Timebase,
    host: HostTime,
    *,
    stamps_ahead_s: Sequence[float],
    delay_s: float,
    host_tolerance_s: float | None,
    duration_s: float,
) -> MeterClock:
    """`stamps_ahead_s` are some stamps less the stimulus's time at their arrival. They can name a
    whole second where this computer cannot, and nothing finer."""
    seconds_s = timebase.time_s(np.array(pulses.edges)) - delay_s
    jitter_s = float(np.abs(np.diff(seconds_s, 2)).max(initial=0.0))
    if jitter_s > _WORST_JITTER_S:
        raise pulses.fault(
            f"jumps by {1e3 * jitter_s:.2g} ms. Check that the clock is locked, and run again."
        )
    first_s, window_s = float(seconds_s[0]), host.window_s
    by_host_s = first_s + host.first_zero_by_s - window_s / 2
    named = round(by_host_s)
    by_stamps = math.ceil(first_s + float(np.median(stamps_ahead_s)) - window_s - 0.1)
    off_s = abs(by_host_s - named) - window_s / 2
    is_believed = off_s < _HOST_WITHIN_S and by_stamps > _UNIX_STAMPS_S
    agrees = is_believed and 0 <= named - by_stamps < _LONGEST_LATENCY_S
    is_kept = agrees and host_tolerance_s is not None and off_s <= host_tolerance_s + 0.001
    rates = np.diff(seconds_s)
    return MeterClock(
        epoch_s=named if agrees else by_stamps,
        seconds_s=tuple(seconds_s),
        uncertainty_s=pulses.blur_s + jitter_s / 2 + timebase.uncertainty(duration_s, bias=False),
        rate_uncertainty=np.abs(rates - rates.mean()).max() + timebase.uncertainty(duration_s, 1),
        wrong_seconds=0 if agrees else by_stamps - named if is_believed else None,
        host_tolerance_s=host_tolerance_s if is_kept else None,
    )
