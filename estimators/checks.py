"""The checks on settings and samples, made once for all methods."""

import difflib
import math
from collections.abc import Collection
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from estimators.interface import Estimates, Floats, Method, Setup

MIN_SAMPLES_PER_CYCLE = 4


def check_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices, and offer the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    raise ValueError(f"Unknown {what}: {value!r}.{hint} Choose from: {', '.join(choices)}.")


def check_number(
    name: str, value: object, *, above: float = -math.inf, at_least: float = -math.inf
) -> float:
    """Return a setting as a float, once it is known to be finite and in range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number > above and number >= at_least:
            return number
    bound = f" above {above:g}" if above > -math.inf else ""
    bound += f" of at least {at_least:g}" if at_least > -math.inf else ""
    raise ValueError(f"{name} must be a finite number{bound}, not {value!r}.")


def check_pair(name: str, value: object) -> tuple[float, float]:
    """Return a setting that must be two finite numbers."""
    if not isinstance(value, list | tuple | np.ndarray) or np.shape(value) != (2,):
        raise ValueError(f"{name} must be a pair of numbers, not {value!r}.")
    return check_number(name, value[0]), check_number(name, value[1])


def check_rates(setup: Setup) -> None:
    """Refuse rates that no method could work with."""
    lowest_hz = MIN_SAMPLES_PER_CYCLE * setup.nominal_hz
    if setup.sample_rate_hz < lowest_hz:
        raise ValueError(
            f"sample_rate_hz must be at least {lowest_hz:g}, which is {MIN_SAMPLES_PER_CYCLE} "
            f"samples a cycle at {setup.nominal_hz:g} Hz, not {setup.sample_rate_hz:g}."
        )
    if setup.report_rate_hz is not None and setup.report_rate_hz > setup.sample_rate_hz:
        raise ValueError(
            f"report_rate_hz must be at most the sample rate, {setup.sample_rate_hz:g}, "
            f"not {setup.report_rate_hz:g}."
        )


class Checked:
    """An estimator: it checks each block, and hands its method a flat batch of streams."""

    def __init__(self, method: Method, phases: int) -> None:
        self._method = method
        self._phases = phases
        self._streams: tuple[int, ...] | None = None

    def process(self, samples: ArrayLike) -> Estimates:
        """Take the next block, `(..., n)` or `(..., 3, n)`, and return the reports now due."""
        block = _as_floats(samples)
        streams = self._streams = self._check_shape(block.shape)
        flat = block.reshape(math.prod(streams), self._phases, block.shape[-1])
        reports = self._method.process(flat)
        shape = (*streams, len(reports.time_s))
        valid = reports.valid.reshape(shape)
        return Estimates(
            reports.time_s,
            reports.frequency_hz.reshape(shape),
            reports.rocof_hz_per_s.reshape(shape),
            reports.phasor.reshape(shape),
            valid,
            {order: phasor.reshape(shape) for order, phasor in reports.harmonics.items()},
            None if reports.dc is None else reports.dc.reshape(shape),
            valid if reports.phasor_valid is reports.valid else reports.phasor_valid.reshape(shape),
        )

    def _check_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the leading axes, which must be that of the first block."""
        if self._phases == 3 and shape[-2:-1] != (3,):
            raise ValueError(
                f"With phases=3, samples must have the shape (..., 3, n), not {shape}."
            )
        if not shape:
            raise ValueError("samples must have the shape (..., n), with time last, not ().")
        streams = shape[: -2 if self._phases == 3 else -1]
        if 0 in streams:
            raise ValueError(f"samples must hold at least one stream, but have the shape {shape}.")
        if self._streams is not None and streams != self._streams:
            raise ValueError(
                f"Every block must have the leading shape of the first, {self._streams}, "
                f"not {streams}. Create another estimator for other streams."
            )
        return streams


def _as_floats(samples: ArrayLike) -> Floats:
    """Return the samples as doubles, with NaN for those that are masked or infinite."""
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise ValueError(
            "samples must have the shape (..., n), with rows of one length."
        ) from error
    if array.dtype.kind not in "iuf":
        raise ValueError(f"samples must be integers or real floats, not {array.dtype}.")
    block = array.astype(np.float64, copy=False)
    missing = np.isinf(block)
    if hasattr(samples, "mask") and isinstance(samples, np.ma.MaskedArray):
        missing |= np.ma.getmaskarray(samples)
    return np.where(missing, np.nan, block) if np.count_nonzero(missing) else block
