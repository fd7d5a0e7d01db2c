"""Pankajakshan: what the paper shows or describes with no number, judged by criteria of ours.

That is Figures 8 and 9, the four-state model, and the resolutions of its converter.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.sim.digitiser import Digitiser
from drivers.sim.settings import PathEffects
from estimators.interface import Estimates, Floats
from hil.jobs.papers.judging import holds, mean_of
from hil.jobs.papers.pankajakshan_signals import (
    ELEVEN_STATES,
    NOISE_PU,
    NOMINAL_HZ,
    RATE_HZ,
    START_RAD,
    TWO_STATES,
    peaks_of,
    sampled,
    signal,
    with_noise,
)
from hil.jobs.papers.result import Claim, Findings
from hil.results.document import Plot, Series

_CYCLE = RATE_HZ // NOMINAL_HZ
_CORRECT_PERCENT = 2
# The paper does not say what its nonstationary signal is. Ours changes every six cycles, to this
# amplitude and angle.
_CHANGES = {"sag to 0.7 pu": (0.7, 0), "swell to 1.2 pu": (1.2, 0), "30° jump": (1.2, np.pi / 6)}
_BETWEEN_CHANGES = 6 * _CYCLE

_claim = partial(Claim, paper="pankajakshan", unit="%")


def experiments(seed: int) -> list[Callable[[], Findings]]:
    return [partial(nonstationary, seed), partial(harmonic_models, seed), resolutions]


def amplitude_and_offset(title: str, out: Estimates) -> Plot:
    lines = {"amplitude": np.sqrt(2) * np.abs(out.phasor[0]), "offset": np.asarray(out.dc)[0]}
    return _plot(title, lines)


def _plot(title: str, lines: dict[str, Floats]) -> Plot:
    series = [
        Series(
            name,
            (np.arange(len(y)) / RATE_HZ).tolist(),
            y.tolist(),
            "truth" if name == "truth" else "line",
        )
        for name, y in lines.items()
    ]
    return Plot(f"Pankajakshan's {title}", "Time (s)", "Estimate (pu)", series)


def _correct(source: str, case: str, published: str, errors_percent: Floats) -> Claim:
    """Judge the largest error of each run, `(runs, n)`."""
    worst = mean_of(errors_percent.max(axis=1))
    judged = holds(
        worst["value"] + worst["interval"] < _CORRECT_PERCENT, f"within {_CORRECT_PERCENT} %"
    )
    return _claim(source=source, case=case, published=published, **worst, **judged)


def nonstationary(seed: int) -> Findings:
    source = f"Figure 8, error in % of 1 pu, a cycle after each change, in {NOISE_PU} pu noise"
    true, shift_rad = np.repeat([(1, 0), *_CHANGES.values()], _BETWEEN_CHANGES, axis=0).T
    angle_rad = 2 * np.pi * np.arange(len(true)) / _CYCLE + START_RAD + shift_rad
    peaks = peaks_of(with_noise(seed, true * np.cos(angle_rad)))
    _, *spans = np.split(100 * np.abs(peaks - true), 1 + len(_CHANGES), axis=1)
    claims = (
        _correct(source, change, "tracks", errors[:, _CYCLE:])
        for change, errors in zip(_CHANGES, spans, strict=True)
    )
    plot = _plot("Figure 8: nonstationary conditions", {"truth": true, "3 states": peaks[0]})
    return Findings(tuple(claims), plots=(plot,))


def harmonic_models(seed: int) -> Findings:
    source = f"section 3 and Figure 9, amplitude error after a cycle, in {NOISE_PU} pu noise"
    pure, distorted = sampled(), with_noise(seed, sampled(harmonics=0.1))
    second = with_noise(seed, pure + 0.3 * (2 * pure**2 - 1))  # cos 2θ = 2 cos² θ - 1
    four, two = peaks_of(second, harmonics=(2,), **TWO_STATES), peaks_of(second, **TWO_STATES)
    eleven = peaks_of(distorted, **ELEVEN_STATES)
    by_four, by_two, by_eleven = (100 * np.abs(p[:, _CYCLE:] - 1) for p in (four, two, eleven))
    without = mean_of(by_two.max(axis=1))
    claims = (
        _correct(source, "4 states, 30 % second harmonic", "correct", by_four),
        _claim(
            source=source,
            case="2 states, the same signal",
            published="not acceptable",
            **without,
            **holds(without["value"] > _CORRECT_PERCENT, f"an error above {_CORRECT_PERCENT} %"),
        ),
        _correct(source, "11 states, 10 % of harmonics 2 to 5", "correct", by_eleven),
    )
    plots = (
        _plot("four-state model, on a second harmonic", {"2 states": two[0], "4 states": four[0]}),
        _plot(
            "Figure 9: harmonics",
            {"2 states": peaks_of(distorted, **TWO_STATES)[0], "11 states": eleven[0]},
        ),
    )
    return Findings(claims, plots=plots)


def resolutions() -> Findings:
    """The converter's range is twice the peak, to leave room for a fault's offset."""
    source, claims = "section 2, amplitude error after a cycle, by the converter's resolution", []
    wave = partial(signal, decay_per_s=1000)
    for bits in (8, 12, 16):
        board = PathEffects(bits=bits, full_scale_v=2)
        samples = Digitiser(wave, board, RATE_HZ, inputs=len(START_RAD)).take(12 * _CYCLE)
        errors_percent = 100 * np.abs(peaks_of(samples)[:, _CYCLE:] - 1)
        claims.append(_correct(source, f"{bits} bits, 3 states", "correct", errors_percent))
    return Findings(tuple(claims))
