"""Pankajakshan: Tables 4 to 7, the claims of its conclusion, and the sensitivity study.

The paper does not give its test signals. Ours have a peak of 1 and are tried at twelve phases.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import estimators
from drivers.sim.digitiser import Digitiser
from drivers.sim.settings import PathEffects
from estimators.interface import Floats
from hil.jobs.papers import as_printed
from hil.jobs.papers.judging import Judged, at_most, holds, mean_of, shortcoming
from hil.jobs.papers.result import Claim, Findings, Verdict
from hil.results.document import Plot, Series

_NOMINAL_HZ, _RATE_HZ, _DURATION_S = 60, 720, 0.2
_START_RAD = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None] + 0.1
_TWO_STATES: dict[str, Any] = {"dc_decay_per_s": None}
_ELEVEN_STATES: dict[str, Any] = {"harmonics": (2, 3, 4, 5)}
_NOISE_PU = 0.01
_LAST_DIGIT = 0.01  # of the tables' amplitudes

_claim = partial(Claim, paper="pankajakshan")


def experiments(seed: int) -> list[Callable[[], Findings]]:
    return [
        table_4,
        table_5,
        table_6,
        convergence,
        partial(accuracy, seed),
        partial(sensitivity, seed),
    ]


def _signal(
    time_s: Floats, *, harmonics: float = 0.0, decay_per_s: float | None = None, hz: float = 60.0
) -> Floats:
    """With a decay, the offset starts the wave from zero, as a fault current's does."""
    angle_rad = 2 * np.pi * hz * time_s + _START_RAD
    wave = np.cos(angle_rad) + harmonics * sum(np.cos(h * angle_rad) for h in (2, 3, 4, 5))
    return (
        wave if decay_per_s is None else wave - np.cos(_START_RAD) * np.exp(-decay_per_s * time_s)
    )


def _sampled(rate_hz: float = _RATE_HZ, duration_s: float = _DURATION_S, **parts: Any) -> Floats:
    return _signal(np.arange(round(duration_s * rate_hz)) / rate_hz, **parts)


def _run(
    samples: Floats, rate_hz: float = _RATE_HZ, name: str = "phasor-kf", **settings: Any
) -> estimators.Estimates:
    settings = {"tuning": "paper"} | settings if name == "phasor-kf" else settings
    kf = estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=_NOMINAL_HZ, **settings)
    return kf.process(samples)


def _peaks(samples: Floats, rate_hz: float = _RATE_HZ, **settings: Any) -> Floats:
    return np.sqrt(2) * np.abs(_run(samples, rate_hz, **settings).phasor)


def _error_percent(peaks: Floats) -> float:
    return 100 * float(np.abs(peaks - 1).max())


def _both_columns(
    source: str,
    case: str,
    published: tuple[float, float],
    samples: Floats,
    rate_hz: float = _RATE_HZ,
    why_not: str = "",
    **settings: Any,
) -> list[Claim]:
    """Judge the final amplitude of the Kalman filter and of a one-cycle DFT, at the worst phase."""
    finals = (
        _peaks(samples, rate_hz, **settings)[:, -1],
        _peaks(samples, rate_hz, name="dft")[:, -1],
    )
    claims = []
    for method, printed, peaks in zip(("Kalman", "DFT"), published, finals, strict=True):
        ours = float(peaks[np.abs(peaks - 1).argmax()])
        reason = (
            why_not
            if method == "Kalman"
            else "A correct full-cycle DFT agrees with the Kalman filter."
        )
        judged = holds(
            abs(ours - printed) <= _LAST_DIGIT, "equal to the last printed digit", reason
        )
        if method == "Kalman" and abs(ours - 1) < abs(printed - 1) - _LAST_DIGIT:
            judged = {"verdict": Verdict.BETTERED, "reason": "Nearer to the true 1.00."}
        label, published_pu = f"{case}, {method}", f"{printed:.2f} pu"
        claims.append(
            _claim(
                source=source, case=label, published=published_pu, value=ours, unit="pu", **judged
            )
        )
    return claims


def table_4() -> Findings:
    row = partial(_both_columns, "Table 4, amplitude")
    claims = (
        *row("no offset", (1.0, 0.77), _sampled()),
        *row("10 % of harmonics 2 to 5", (1.0, 0.73), _sampled(harmonics=0.1), **_ELEVEN_STATES),
        *row("decaying offset", (1.0, 1.0), _sampled(decay_per_s=1000)),
    )
    return Findings(claims)


def table_5() -> Findings:
    rows = {480: (1, 0.77), 960: (0.97, 0.94), 1920: (1, 0.77), 3840: (1, 0.23), 7680: (1, 0.21)}
    source, claims = "Table 5, amplitude by sample rate", []
    for rate_hz, published in rows.items():
        claims += _both_columns(source, f"{rate_hz} Hz", published, _sampled(rate_hz), rate_hz)
    return Findings(tuple(claims))


def table_6() -> Findings:
    """The acquisition board is our simulated one. The paper omits its filter's order: we take 2."""
    rows = {70: (0.83, 0.68), 120: (0.97, 0.96), 240: (0.97, 1.0), 450: (0.97, 0.98)}
    source, claims = "Table 6, amplitude by Butterworth cut-off, at 960 Hz", []
    why_not = "This is the anti-alias filter's own gain, and the paper omits that filter's order."
    for cut_off_hz, published in rows.items():
        board = PathEffects(anti_alias_hz=cut_off_hz, anti_alias_order=2, bits=16, full_scale_v=2)
        samples = Digitiser(_signal, board, 960, inputs=len(_START_RAD)).take(192)
        claims += _both_columns(source, f"{cut_off_hz} Hz", published, samples, 960, why_not)
    return Findings(tuple(claims))


def convergence() -> Findings:
    def error_claim(
        case: str, published: str, value: float, judged: Judged, **more: float
    ) -> Claim:
        source = "section 6, amplitude error"
        return _claim(
            source=source, case=case, published=published, value=value, unit="%", **judged, **more
        )

    two = _error_percent(_peaks(_sampled(), **_TWO_STATES)[:, 1:])
    printed = np.array([as_printed.pankajakshan(row, _RATE_HZ, _NOMINAL_HZ) for row in _sampled()])
    first = round(0.42 * _RATE_HZ / _NOMINAL_HZ)
    matched, fault = _sampled(decay_per_s=1000), _sampled(decay_per_s=1 / 0.03)
    three, unmatched = (_error_percent(_peaks(x)[:, first:]) for x in (matched, fault))
    distorted = _error_percent(_peaks(_sampled(harmonics=0.1), **_TWO_STATES)[:, 24:])
    deleted = _error_percent(_peaks(matched, **_TWO_STATES)[:, first:])
    correct, why_not = (
        "within 2 %",
        "λ = 1000 is a decay of 1 ms. The default tuning copes with any.",
    )
    claims = (
        error_claim(
            "2 states, from the second sample",
            "correct",
            two,
            holds(two <= 2, correct),
            as_printed=_error_percent(printed[:, 1:]),
        ),
        error_claim(
            "3 states, from 0.42 cycle, 1 ms offset", "correct", three, holds(three <= 2, correct)
        ),
        error_claim(
            "3 states, from 0.42 cycle, 30 ms offset",
            "correct",
            unmatched,
            holds(unmatched <= 2, correct, why_not),
        ),
        error_claim(
            "2 states, from 0.42 cycle, 1 ms offset",
            "slower than 3",
            deleted,
            holds(deleted > three, "a larger error than with 3 states"),
        ),
        error_claim(
            "2 states, with harmonics",
            "not acceptable",
            distorted,
            shortcoming(distorted > 2, "an error above 2 %"),
        ),
    )

    series = []
    for label, tuning in (("paper tuning", "paper"), ("default tuning", "default")):
        out = _run(fault[0], tuning=tuning)
        shown = (out.time_s >= 0) & (out.time_s <= 0.1)
        peaks = np.sqrt(2) * np.abs(out.phasor[shown])
        series.append(Series(label, (_NOMINAL_HZ * out.time_s[shown]).tolist(), peaks.tolist()))
    title = "phasor-kf on a fault current with a 30 ms offset"
    return Findings(
        claims, plots=(Plot(title, "Cycles", "Amplitude (pu)", series, limits=[0.98, 1.02]),)
    )


def _noisy(seed: int, samples: Floats, repeats: int = 20) -> Floats:
    tiled = np.tile(samples, (repeats, 1))
    return tiled + _NOISE_PU * np.random.default_rng([seed, 2]).standard_normal(tiled.shape)


def accuracy(seed: int) -> Findings:
    claim = partial(_claim, source="Figures 5 and 7, Table 7 and section 6")
    noisy = _noisy(seed, _sampled())
    kalman, dft = (
        mean_of(np.abs(_peaks(noisy, name=name)[:, -1] - 1)) for name in ("phasor-kf", "dft")
    )
    steady, offset = _sampled(), _sampled(decay_per_s=1000)
    generated, fault = _run(offset), _run(np.hstack([steady, 0.5 * offset]))
    # The true offset has died away by the end.
    dc_pu, fault_dc_pu = (
        float(np.abs(np.asarray(out.dc)[:, -1]).max()) for out in (generated, fault)
    )
    angle_deg = float(
        np.abs(np.angle(generated.phasor[:, -1:] / np.exp(1j * _START_RAD), deg=True)).max()
    )
    locked = _run(_sampled(duration_s=1, hz=58.5), lock=True)
    locked_hz = float(np.abs(locked.frequency_hz[:, locked.valid.all(axis=0)] - 58.5).max())
    dft_as_bad = holds(
        dft["value"] > 0.1, "an error above 0.1 pu", "A correct DFT is as good here."
    )
    claims = (
        claim(
            case="offset error, generated signal",
            published="9.921e-08 pu",
            value=dc_pu,
            unit="pu",
            **at_most(9.921e-8, dc_pu),
        ),
        claim(
            case="offset error, fault",
            published="6.773e-13 pu",
            value=fault_dc_pu,
            unit="pu",
            **at_most(6.773e-13, fault_dc_pu),
        ),
        claim(
            case="angle error",
            published="0.1°",
            value=angle_deg,
            unit="°",
            **at_most(0.1, angle_deg),
        ),
        claim(
            case="amplitude error in 0.01 pu noise, Kalman",
            published="0.0093 pu",
            unit="pu",
            **kalman,
            **at_most(0.0093, **kalman),
        ),
        claim(
            case="amplitude error in 0.01 pu noise, DFT",
            published="0.2298 pu",
            unit="pu",
            **dft,
            **dft_as_bad,
        ),
        claim(
            case="frequency error when locked, at 58.5 Hz",
            published="0.01 Hz",
            value=locked_hz,
            unit="Hz",
            **at_most(0.01, locked_hz),
        ),
    )
    return Findings(claims)


def sensitivity(seed: int) -> Findings:
    """Each figure is the mean change in the amplitude one cycle after the start, in noise."""

    def after_a_cycle(samples: Floats, per_cycle: int = 12, /, **settings: Any) -> Floats:
        return _peaks(samples, per_cycle * _NOMINAL_HZ, **settings)[:, per_cycle]

    def claim(case: str, published: str, before: Floats, after: Floats) -> Claim:
        change = mean_of(100 * np.abs(after - before))
        judged = holds(change["value"] + change["interval"] < 1, "a change below the printed 1 %")
        if published == "noticeable":
            judged = shortcoming(change["value"] >= 1, "a change of 1 % or more")
        source = "section 4.2, change in amplitude after a cycle"
        return _claim(source=source, case=case, published=published, unit="%", **change, **judged)

    claims = []
    transient = {"transient_pu": 0.1, "transient_decay_per_s": 200.0}
    varied = {
        "initial covariance": ("spread_pu", 0.24, 0.5),  # The variance is its square.
        "noise variance": ("noise_pu", _NOISE_PU, 0.5),
        "initial noise variance": ("transient_pu", transient["transient_pu"], 0.5),
        "its rate of decrease": ("transient_decay_per_s", transient["transient_decay_per_s"], 1),
    }
    for states, model, decay_per_s in ((2, _TWO_STATES, None), (3, {}, 1000)):
        samples = _noisy(seed, _sampled(decay_per_s=decay_per_s))
        for label, (setting, usual, power) in varied.items():
            base = model | (transient if setting in transient else {})
            for factor in (0.5, 1.5):
                after = after_a_cycle(samples, **base | {setting: usual * factor**power})
                case = f"{states} states, {label} {factor - 1:+.0%}"
                claims.append(claim(case, "not sensitive", after_a_cycle(samples, **base), after))

    finest = _noisy(seed, _sampled(128 * _NOMINAL_HZ, decay_per_s=1000))
    at = {n: after_a_cycle(finest[:, :: 128 // n], n) for n in (8, 32, 64)}
    claims.append(claim("3 states, 64 to 32 samples a cycle", "not sensitive", at[64], at[32]))
    claims.append(claim("3 states, 64 to 8 samples a cycle", "noticeable", at[64], at[8]))
    return Findings(tuple(claims))
