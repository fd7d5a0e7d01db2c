"""The methods by name."""

import inspect
from collections.abc import Callable
from typing import Any

from estimators import ekf, phasor_kf, reset_ekf, taylor_kf, ukf
from estimators.checks import Checked, check_choice, check_number, check_rates
from estimators.dft import Dft
from estimators.iec import IecM, IecP
from estimators.interface import Estimator, Method, Setup, Tuning
from estimators.tone_fit import ToneFit
from estimators.zero_crossing import ZeroCrossing

Builder = Callable[..., Method]


def _kalman(default: Builder, paper: Builder) -> dict[Tuning, Builder]:
    """One builder serves both tunings for real signals, and finds which in its Setup."""
    return {"default": default, "protection": default, "paper": paper}


# A builder takes a Setup, then the method's own settings as keyword-only arguments.
_METHODS: dict[str, dict[Tuning, Builder]] = {
    "ukf": _kalman(ukf.default, ukf.paper),
    "ekf": _kalman(ekf.default, ekf.paper),
    "reset-ekf": _kalman(reset_ekf.default, reset_ekf.paper),
    "taylor-kf": _kalman(taylor_kf.default, taylor_kf.paper),
    "phasor-kf": _kalman(phasor_kf.default, phasor_kf.paper),
    "tone-fit": {"default": ToneFit},
    "dft": {"default": Dft},
    "zero-crossing": {"default": ZeroCrossing},
    "iec-p": {"default": IecP},
    "iec-m": {"default": IecM},
}

NAMES = tuple(_METHODS)
DEFAULT = "tone-fit"


def create(
    name: str,
    *,
    sample_rate_hz: float,
    nominal_hz: float,
    phases: int = 1,
    report_rate_hz: float | None = None,
    tuning: Tuning = "default",
    **settings: Any,
) -> Estimator:
    """Return a new estimator, or raise a ValueError that says what is allowed.

    With `phases=3` it takes `(..., 3, n)` and reports the positive sequence. `report_rate_hz=R`
    gives reports at exactly `k / R`. A Kalman filter has P-class speed with `tuning="protection"`,
    and its paper's own model and values, on per-unit input, with `tuning="paper"`. `settings` are
    the method's own.
    """
    check_choice("estimator", name, NAMES)
    check_choice(f"tuning of '{name}'", tuning, _METHODS[name])
    build = _METHODS[name][tuning]
    for setting in settings:
        check_choice(f"setting of '{name}' with the {tuning} tuning", setting, _settings_of(build))
    if phases not in (1, 3):
        raise ValueError(f"phases must be 1 or 3, not {phases!r}.")
    if report_rate_hz is not None:
        report_rate_hz = check_number("report_rate_hz", report_rate_hz, above=0)
    setup = Setup(
        check_number("sample_rate_hz", sample_rate_hz, above=0),
        check_number("nominal_hz", nominal_hz, above=0),
        int(phases),
        report_rate_hz,
        tuning,
    )
    check_rates(setup)
    return Checked(build(setup, **settings), setup.phases)


def _settings_of(build: Builder) -> list[str]:
    parameters = [*inspect.signature(build).parameters.values()]
    parameters += inspect.signature(create).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
