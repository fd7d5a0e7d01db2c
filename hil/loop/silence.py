"""Noticing a channel that should carry a signal and does not."""

from collections.abc import Sequence

from drivers.errors import BenchError
from estimators.interface import Floats
from hil.scenarios.model import Channel

_WINDOW_S = 0.02
_LEAST_EXPECTED = 0.05  # of the block's largest: quieter stretches are not judged
_LEAST_EXPECTED_PU = 0.05
_LEAST_HEARD = 0.01  # of what is expected


def check_not_silent(
    channels: Sequence[Channel], heard: Floats, expected: Floats, sample_rate_hz: float
) -> None:
    """Raise if a stretch of `(channels, n)` per-unit samples is far below what was played.

    A dead cable would otherwise be scored as a failure of the estimator.
    """
    size = round(_WINDOW_S * sample_rate_hz)
    count = heard.shape[1] // size
    if not count:
        return
    heard_rms, expected_rms = (
        each[:, : count * size].reshape(len(channels), count, size).std(axis=-1)
        for each in (heard, expected)
    )
    judged = expected_rms > max(_LEAST_EXPECTED_PU, _LEAST_EXPECTED * expected_rms.max())
    # Two windows in a row, since a step may fall just inside one.
    silent = judged & (heard_rms < _LEAST_HEARD * expected_rms)
    lost = (silent[:, 1:] & silent[:, :-1]).any(axis=1)
    if lost.any():
        raise BenchError(
            f"No signal: {channels[lost.argmax()]} came back at under 1 % of what was played. "
            "Check that its cable goes to the input that the bench file names. If a divider is "
            "meant, state it as input_gain."
        )
