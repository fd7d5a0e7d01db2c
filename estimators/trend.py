"""Frequency and ROCOF from the longest recent span over which frequency is a straight line.

The measurements, newest first, are the latest window's own frequency and then the mean frequency
between each window and the one before, from their angles. A line through many of them is quiet,
and a line through few follows a change. So lines are fitted over several spans, and the longest
is taken that agrees with every shorter one to within the noise (Lepski's rule). It does what a
Kalman filter that restarts at each step would, with no recursion, so whole blocks go at once.

Time is in nominal cycles, and frequency in multiples of nominal.
"""

import numpy as np

from estimators.interface import Floats
from estimators.tone_model import WINDOW_CYCLES

_SPANS = (2, 3, 4, 5, 6, 8, 10, 14, 20)
LONGEST_SPAN = _SPANS[-1]

# Two lines disagree when they differ by this many standard deviations.
_THRESHOLD = 8.0

# Overlapping windows share their noise. Fitting as if each also had this share of its own keeps
# the fit from leaning on small differences between them, which harmonics would upset.
_OWN_NOISE = 0.03


class Trend:
    """The fits and the comparisons between them, for windows `spacing` cycles apart."""

    def __init__(self, spacing: float) -> None:
        t = np.concatenate([[0], -spacing * (np.arange(LONGEST_SPAN - 1) + 0.5)])
        R = _noise_covariance(spacing)
        lines = [_line_fit(t, R, span) for span in _SPANS]
        pairs = [(long, short) for long in range(len(lines)) for short in range(long)]
        differences = np.vstack([lines[long] - lines[short] for long, short in pairs])
        deviations = np.sqrt(np.vecdot(differences @ R, differences))
        self._comparisons = np.pad(differences.T / (_THRESHOLD * deviations), ((0, 0), (0, 1)))
        # The line to take if each comparison is the first to fail; a last one always does. The
        # line just before a failure may hold the faint start of the change, so it is passed over.
        before_failure = np.repeat([max(long - 2, 0) for long, _ in pairs], 2)
        self._lines = np.stack(lines)[np.append(before_failure, len(lines) - 1)]
        self._noise_gains = np.vecdot(self._lines[:, 0] @ R, self._lines[:, 0])

    def fit(self, measured: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """Fit a line to each `(..., LONGEST_SPAN)`. The newest has the standard deviation `sigma`.

        Return its value there and its slope, `(..., 2)`, and the value's share of that variance.
        """
        differences = measured @ self._comparisons
        differences[..., -1] = np.inf
        chosen = (np.abs(differences, out=differences) > sigma[..., None]).argmax(axis=-1)
        line = np.vecdot(self._lines.take(chosen, axis=0), measured[..., None, :])
        return line, self._noise_gains[chosen]


def _noise_covariance(spacing: float) -> Floats:
    """Return the measurements' covariance in white noise, with 1 for that of the newest."""
    t = np.arange(-LONGEST_SPAN * spacing - WINDOW_CYCLES, WINDOW_CYCLES, 0.05)
    from_centres = t + spacing * np.arange(LONGEST_SPAN)[:, None]
    hann = np.cos(np.pi * np.clip(from_centres / WINDOW_CYCLES, -0.5, 0.5)) ** 2
    angles = hann / hann.sum(axis=1, keepdims=True)
    slope = t * hann[0] / (t**2 @ hann[0])
    kernels = np.vstack([slope, (angles[:-1] - angles[1:]) / spacing])
    covariance = kernels @ kernels.T / (slope @ slope)
    return covariance + _OWN_NOISE * np.diag(covariance.diagonal())


def _line_fit(t: Floats, R: Floats, span: int) -> Floats:
    """Return the weights that give a line's value and slope from the newest `span` measurements."""
    H = np.stack([np.ones(span), t[:span]])
    weighted = H @ np.linalg.inv(R[:span, :span])
    return np.pad(np.linalg.solve(weighted @ H.T, weighted), ((0, 0), (0, len(t) - span)))
