"""Frequency and ROCOF through a step in the phasor.

A window that holds a phase jump or a sag reads a frequency that the system never had. So the line
that the frequency was following is carried on through the step, until enough new windows have come
to fit another. It is dropped at once if a window shows that the frequency has really moved.

Time is in nominal cycles, and frequency in multiples of nominal. A line is a value and a slope.
"""

import math

import numpy as np

from estimators.interface import Flags, Floats
from estimators.tone_model import WINDOW_CYCLES

# A step in the phasor moves a window's own frequency by less than 7 of the standard deviations that
# its residual implies, and a step in frequency by more than 12.
_STEP_SIGMAS = 9.0
# That holds for steps that leave less than this. A window with a larger one says nothing.
_MOST_TELLING_SIGMA = 4e-3
# A window with no step in it need only allow for noise,
_NOISE_SIGMAS = 6.0
# and either may differ from the line by this much more.
_TOLERANCE = 3e-4
# A window confirms the line if it would have shown an error of this size.
_MOST_UNCONFIRMED = 1e-3

# Only a line that would have held over the cycles before is trusted where no window can confirm
# it. Its value and its slope must have kept within these.
_TRIAL_CYCLES = 6
_TRIAL_TOLERANCES = (1.5e-4, 1.5e-4)

# A new line takes over once it has this many cycles of windows, which makes its slope quiet.
_RELIEF_CYCLES = 7
_LONGEST_CYCLES = 24


class RideThrough:
    """Takes the windows of each stream in order, `interval` cycles apart."""

    def __init__(self, interval: float, stride: int) -> None:
        """The last `stride` windows before a step is seen may hold its faint start."""
        self.idle = True
        self._interval = interval
        self._lead = stride + 1
        self._trial = math.ceil(_TRIAL_CYCLES / interval)
        self._reported = np.full((1, self._lead + self._trial, 2), np.nan)
        self._was_steady = np.ones((1, 1), bool)

        self._carrying = False
        self._line = np.full((1, 2), np.nan)  # NaN where none is being carried
        self._straight = np.zeros(1, bool)
        self._age = np.zeros(1, int)  # in windows, as are the runs
        self._steady_run = self._disturbed_run = np.zeros(1, int)

    def note(self, lines: Floats) -> Floats:
        """Remember lines, `(streams, m, 2)`, and return them with the last few in front.

        While this is `idle`, valid lines need no more than that.
        """
        if len(self._reported) != len(lines):
            self._reported = self._reported.repeat(len(lines), axis=0)
        series = np.concatenate([self._reported, lines], axis=1)
        self._reported = series[:, lines.shape[1] :]
        return series

    def bridge(
        self, lines: Floats, valid: Flags, steady: Flags, own: Floats, sigma: Floats
    ) -> tuple[Floats, Flags]:
        """Return the lines to report, NaN where there is none, and where there is one.

        `lines` are fitted to the newest windows. Of each window, `steady` says that it holds no
        step, `own` is its frequency, and `sigma` the standard deviation of that.
        """
        streams, m = valid.shape
        series = self.note(np.where(valid[..., None], lines, np.nan))
        reported = series[:, -m:]
        was_steady = np.hstack([np.broadcast_to(self._was_steady, (streams, 1)), steady[:, :-1]])
        onsets = was_steady & ~steady & ~np.isnan(series[:, self._trial : self._trial + m, 0])
        self._was_steady = steady[:, -1:]

        starts = np.append(np.flatnonzero(onsets.any(axis=0)), m)
        k = 0
        while (k := k if self._carrying else int(starts[starts.searchsorted(k)])) < m:
            if onsets[:, k].any():
                self._take_up(onsets[:, k], series[:, k], series[:, k + self._trial])
            trusted = self._carry(steady[:, k], own[:, k], sigma[:, k])
            reported[trusted, k] = self._line[trusted]
            k += 1
        self.idle = not self._carrying and bool(self._was_steady.all())
        return reported.copy(), ~np.isnan(reported[..., 0])

    def _take_up(self, onset: Flags, earlier: Floats, latest: Floats) -> None:
        """Start to carry the `latest` sound line, in those streams that are carrying none."""
        new = onset & np.isnan(self._line[:, 0])
        misses = np.abs(self._advanced(earlier, self._trial) - latest)
        straight = (misses < _TRIAL_TOLERANCES).all(axis=1)
        self._line = np.where(new[:, None], self._advanced(latest, self._lead - 1), self._line)
        self._straight = np.where(new, straight, self._straight)
        self._age = self._age * ~new
        self._disturbed_run = self._disturbed_run * ~new

    def _carry(self, steady: Flags, own: Floats, sigma: Floats) -> Flags:
        """Carry the lines on by one window, and say which of them can be reported."""
        self._line = self._advanced(self._line, 1)
        self._age = self._age + 1
        self._steady_run = (self._steady_run + 1) * steady
        self._disturbed_run = (self._disturbed_run + 1) * ~steady

        allowed = _TOLERANCE + sigma * np.where(steady, _NOISE_SIGMAS, _STEP_SIGMAS)
        allowed[sigma > _MOST_TELLING_SIGMA] = np.inf
        kept = np.abs(own - self._line[:, 0]) < allowed
        kept &= self._steady_run * self._interval < _RELIEF_CYCLES
        kept &= self._age * self._interval < _LONGEST_CYCLES
        self._line[~kept] = np.nan
        self._carrying = bool(kept.any())
        # What disturbs more windows than one step can may be hiding a change of frequency.
        one_step = (self._disturbed_run - 1) * self._interval < WINDOW_CYCLES
        confirmed = steady & (allowed < _MOST_UNCONFIRMED)
        return kept & (confirmed | (self._straight & one_step))

    def _advanced(self, lines: Floats, windows: int) -> Floats:
        return lines @ np.array([[1.0, 0.0], [windows * self._interval, 1.0]])
