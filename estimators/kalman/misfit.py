"""When a bank of phasors can vouch for its fundamental, whatever is known of the frequency.

It can while it predicts the samples well. Its phasor trails them by half a cycle, so the
innovations of the last half cycle show whatever would spoil it.
"""

import numpy as np

from estimators.interface import Complexes, Flags, Floats
from estimators.kalman.streaming import Fir, History, Settling

# Limits on the RMS innovation, as shares of the phasor. The first is worth about 5 % TVE.
_MOST = 0.07
# One of the standard's steps leaves less than this, and so does a steady signal 2 Hz off the lock.
_MOST_BEARABLE = 0.35
# What that signal leaves is at the fundamental's frequency, and cancels over half a cycle.
_MOST_UNCANCELLED = 0.075

# The band-pass sees a gap, or a signal that is no fundamental, up to this long before the bank.
_PRESENT_CYCLES = 2


class Misfit:
    """Measures one stream's innovations, of which there are `per_cycle` in a cycle."""

    def __init__(self, per_cycle: int) -> None:
        half = per_cycle // 2
        self._earlier = History(half)
        self._mean = Fir(np.full((1, half), 1 / half))

    def measure(self, innovation: Floats) -> Floats:
        """Take `(phases, n)`. Return the mean squares of all of it, and of what does not cancel."""
        uncancelled = (innovation + self._earlier.delay(innovation)) / 2
        return self._mean.apply(np.square([innovation, uncancelled]).mean(axis=1))[0]


class PhasorValidity:
    def __init__(self, steps_a_cycle: float) -> None:
        self._staying_present = Settling(round(_PRESENT_CYCLES * steps_a_cycle))
        self._has_locked = np.zeros((1, 1), bool)

    def judge(
        self, phasor: Complexes, misfits: Floats, present: Flags, locked: Flags
    ) -> tuple[Flags, Flags]:
        """Return where the phasor is right, and where it has met no more than a small step."""
        whole, uncancelled = np.sqrt(misfits) / np.abs(phasor)
        bearable = self._staying_present.settled(~present) & (whole < _MOST_BEARABLE)
        # A fault on a dead line comes before any frequency has been measured to lock on to.
        has_locked = self._has_locked | np.logical_or.accumulate(locked, axis=-1)
        self._has_locked = self._has_locked | locked.any(axis=-1, keepdims=True)
        right = (whole < _MOST) | (~has_locked & (uncancelled < _MOST_UNCANCELLED))
        return right & bearable, bearable
