"""Estimators by name: the built-in ones, and users' own as `module:factory`."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import estimators
from drivers.errors import InputError
from drivers.factories import blame, load_factory

SIDE_BY_SIDE = (estimators.DEFAULT, "ukf", "taylor-kf", "phasor-kf", "reset-ekf")
_TAG_SLACK_S = 2.0  # a tag that is out by less is an error to score, and not a slip of units


def choose_estimators(names: Sequence[str] | str | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names or SIDE_BY_SIDE))


def make_estimator(
    spec: str,
    *,
    sample_rate_hz: float,
    nominal_hz: float,
    phases: int = 1,
    report_rate_hz: float | None = None,
) -> estimators.Estimator:
    """Create a built-in estimator as `name` or `name@protection`, or a user's as `module:factory`.

    A factory always gets `sample_rate_hz` and `nominal_hz`, and the other two only when they
    are asked for. One that takes no `report_rate_hz` reports when it likes.
    """
    settings: dict[str, Any] = {"sample_rate_hz": sample_rate_hz, "nominal_hz": nominal_hz}
    if phases != 1:
        settings["phases"] = phases
    if report_rate_hz is not None:
        settings["report_rate_hz"] = report_rate_hz
    if ":" not in spec:
        name, tuned, tuning = spec.partition("@")
        if tuned:
            settings["tuning"] = _checked_tuning(name, tuning)
        try:
            return estimators.create(name, **settings)
        except ValueError as error:
            raise InputError(str(error)) from None
    factory = load_factory(spec, Path.cwd())
    with blame(spec):
        if report_rate_hz is not None and not _takes(factory, "report_rate_hz"):
            del settings["report_rate_hz"]
        return _UsersEstimator(spec, factory(**settings), phases, sample_rate_hz)


def _checked_tuning(name: str, tuning: str) -> str:
    if tuning == "paper":
        raise InputError(
            f"'{name}@paper' needs per-unit samples, which only `hil papers` and Python give it. "
            f"Use '{name}' or '{name}@protection'."
        )
    return tuning


def _takes(factory: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(factory).parameters.values()
    return any(each.name == keyword or each.kind is each.VAR_KEYWORD for each in parameters)


class _UsersEstimator:
    """Holds a user's estimator to the interface, so that a slip cannot turn into a score."""

    def __init__(self, spec: str, estimator: Any, phases: int, sample_rate_hz: float) -> None:
        self._sample_rate_hz, self._given_s = sample_rate_hz, 0.0
        self._spec, self._estimator, self._phases = spec, estimator, phases

    def process(self, samples: ArrayLike) -> estimators.Estimates:
        block = np.array(samples, dtype=float)  # a copy: the other estimators get the same block
        with blame(self._spec):
            out = self._estimator.process(block)
            time_s = np.array(out.time_s, dtype=float)
            fields = (
                np.array(out.frequency_hz, dtype=float),
                np.array(out.rocof_hz_per_s, dtype=float),
                np.array(out.phasor, dtype=np.complex128),
                np.nan_to_num(np.array(out.valid, dtype=float)) != 0,
            )
            also_phasor = np.array(getattr(out, "phasor_valid", out.valid), dtype=float)
        shape = (*block.shape[: -1 if self._phases == 1 else -2], time_s.size)
        if time_s.ndim != 1 or any(field.shape != shape for field in fields):
            raise InputError(
                f"'{self._spec}' took samples of shape {block.shape}, so time_s should be "
                f"({time_s.size},) and the other fields {shape}; they are {time_s.shape} and "
                f"{', '.join(str(field.shape) for field in fields)}."
            )
        if not (np.all(np.isfinite(time_s)) and np.all(np.diff(time_s) > 0)):
            raise InputError(f"'{self._spec}' gave time tags that do not rise. Mend its time_s.")
        phasor_valid = fields[-1]
        if also_phasor.shape == shape:
            phasor_valid = phasor_valid | (np.nan_to_num(also_phasor) != 0)
        self._given_s += block.shape[-1] / self._sample_rate_hz
        if len(
            beyond := time_s[(time_s < -_TAG_SLACK_S) | (time_s > self._given_s + _TAG_SLACK_S)]
        ):
            raise InputError(
                f"'{self._spec}' gave the time tag {beyond[-1]:g}, which lies beyond the "
                f"{self._given_s:.3g} s of samples that it was given. Its time_s should be in "
                "seconds from the first sample."
            )
        return estimators.Estimates(time_s, *fields, phasor_valid=phasor_valid)
