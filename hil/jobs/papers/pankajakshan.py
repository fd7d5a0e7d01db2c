"""Pankajakshan: Tables 4 to 7, the claims of its conclusion, and the sensitivity study."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from drivers.sim.digitiser import Digitiser
from drivers.sim.settings import PathEffects
from estimators.interface import Floats
from hil.jobs.papers import as_printed
from hil.jobs.papers.judging import Judged, at_most, holds, mean_of, shortcoming, within
from hil.jobs.papers.pankajakshan_figures import amplitude_and_offset
from hil.jobs.papers.pankajakshan_signals import (
    ELEVEN_STATES,
    NOISE_PU,
    NOMINAL_HZ,
    RATE_HZ,
    START_RAD,
    TWO_STATES,
    error_percent,
    estimate,
    peaks_of,
    sampled,
    signal,
    with_noise,
)
from hil.jobs.papers.result import Claim, Findings, Verdict
from hil.results.document import Plot, Series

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


def _both_columns(
    source: str,
    case: str,
    published: tuple[float, float],
    samples: Floats,
    rate_hz: float = RATE_HZ,
    why_not: str = "",
    **settings: Any,
) -> list[Claim]:
    """Judge the final amplitude of the Kalman filter and of a one-cycle DFT, at the worst phase."""
    kalman, dft = (
        float(peaks[np.abs(peaks - 1).argmax()])
        for peaks in (
            peaks_of(samples, rate_hz, **settings)[:, -1],
            peaks_of(samples, rate_hz, name="dft")[:, -1],
        )
    )
    as_near = abs(kalman - 1) <= abs(published[0] - 1) + _LAST_DIGIT
    verdicts = (
        holds(as_near, "as near to 1.00, to the last printed digit", why_not),
        _judge_dft(published[1], dft, _fft_peaks(samples, rate_hz)),
    )
    return [
        _claim(
            source=source,
            case=f"{case}, {method}",
            published=f"{printed:.2f} pu",
            value=ours,
            unit="pu",
            **judged,
        )
        for method, printed, ours, judged in zip(
            ("Kalman", "DFT"), published, (kalman, dft), verdicts, strict=True
        )
    ]


def _fft_peaks(samples: Floats, rate_hz: float) -> Floats:
    """Return the amplitude in the last cycle by numpy's FFT, which shares no code with `dft`."""
    n = round(rate_hz / NOMINAL_HZ)
    return 2 / n * np.abs(np.fft.rfft(samples[:, -n:])[:, 1])


def _judge_dft(printed: float, ours: float, by_fft: Floats) -> Judged:
    """A DFT has nothing to tune. If two of them agree against the paper, the paper is wrong."""
    if abs(ours - printed) > _LAST_DIGIT > abs(ours - by_fft.mean()):
        reason = "No correct full-cycle DFT gives this: ours and numpy's FFT agree against it."
        return {"verdict": Verdict.PAPER_ERROR, "reason": reason}
    return holds(abs(ours - printed) <= _LAST_DIGIT, "equal to the last printed digit")


def table_4() -> Findings:
    row = partial(_both_columns, "Table 4, amplitude")
    claims = (
        *row("no offset", (1.0, 0.77), sampled()),
        *row("10 % of harmonics 2 to 5", (1.0, 0.73), sampled(harmonics=0.1), **ELEVEN_STATES),
        *row("decaying offset", (1.0, 1.0), sampled(decay_per_s=1000)),
    )
    return Findings(claims)


def table_5() -> Findings:
    rows = {480: (1, 0.77), 960: (0.97, 0.94), 1920: (1, 0.77), 3840: (1, 0.23), 7680: (1, 0.21)}
    source, claims = "Table 5, amplitude by sample rate", []
    for rate_hz, published in rows.items():
        claims += _both_columns(source, f"{rate_hz} Hz", published, sampled(rate_hz), rate_hz)
    return Findings(tuple(claims))


def table_6() -> Findings:
    """The acquisition board is our simulated one. The paper omits its filter's order: we take 2."""
    rows = {70: (0.83, 0.68), 120: (0.97, 0.96), 240: (0.97, 1.0), 450: (0.97, 0.98)}
    source, claims = "Table 6, amplitude by Butterworth cut-off, at 960 Hz", []
    why_not = "This is the anti-alias filter's own gain, and the paper omits that filter's order."
    for cut_off_hz, published in rows.items():
        board = PathEffects(anti_alias_hz=cut_off_hz, anti_alias_order=2, bits=16, full_scale_v=2)
        samples = Digitiser(signal, board, 960, inputs=len(START_RAD)).take(192)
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

    two = error_percent(peaks_of(sampled(), **TWO_STATES)[:, 1:])
    printed = np.array([as_printed.pankajakshan(row, RATE_HZ, NOMINAL_HZ) for row in sampled()])
    first = round(0.42 * RATE_HZ / NOMINAL_HZ)
    matched, fault = sampled(decay_per_s=1000), sampled(decay_per_s=1 / 0.03)
    three, unmatched = (error_percent(peaks_of(x)[:, first:]) for x in (matched, fault))
    distorted = error_percent(peaks_of(sampled(harmonics=0.1), **TWO_STATES)[:, 24:])
    deleted = error_percent(peaks_of(matched, **TWO_STATES)[:, first:])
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
            as_printed=error_percent(printed[:, 1:]),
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
        out = estimate(fault[0], tuning=tuning)
        shown = (out.time_s >= 0) & (out.time_s <= 0.1)
        peaks = np.sqrt(2) * np.abs(out.phasor[shown])
        series.append(Series(label, (NOMINAL_HZ * out.time_s[shown]).tolist(), peaks.tolist()))
    title = "phasor-kf on a fault current with a 30 ms offset"
    return Findings(
        claims, plots=(Plot(title, "Cycles", "Amplitude (pu)", series, limits=[0.98, 1.02]),)
    )


def accuracy(seed: int) -> Findings:
    claim = partial(_claim, source="Figures 5 and 7, Table 7 and section 6")
    noisy = with_noise(seed, sampled())
    kalman, dft = (
        mean_of(np.abs(peaks_of(noisy, name=name)[:, -1] - 1)) for name in ("phasor-kf", "dft")
    )
    steady, offset = sampled(), sampled(decay_per_s=1000)
    generated, fault = estimate(offset), estimate(np.hstack([steady, 0.5 * offset]))
    # The true offset has died away by the end.
    dc_pu, fault_dc_pu = (
        float(np.abs(np.asarray(out.dc)[:, -1]).max()) for out in (generated, fault)
    )
    angle_deg = float(
        np.abs(np.angle(generated.phasor[:, -1:] / np.exp(1j * START_RAD), deg=True)).max()
    )
    locked = estimate(sampled(duration_s=1, hz=58.5), lock=True)
    locked_hz = float(np.abs(locked.frequency_hz[:, locked.valid.all(axis=0)] - 58.5).max())
    dft_judged = _judge_dft(1 - 0.2298, 1 - dft["value"], _fft_peaks(noisy, RATE_HZ))
    claims = (
        claim(
            case="offset error, generated signal",
            published="9.921e-08 pu",
            value=dc_pu,
            unit="pu",
            **within(9.921e-8, dc_pu),
        ),
        claim(
            case="offset error, fault",
            published="6.773e-13 pu",
            value=fault_dc_pu,
            unit="pu",
            **within(6.773e-13, fault_dc_pu),
        ),
        claim(
            case="angle error",
            published="0.1°",
            value=angle_deg,
            unit="°",
            **within(0.1, angle_deg),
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
            **dft_judged,
        ),
        claim(
            case="frequency error when locked, at 58.5 Hz",
            published="0.01 Hz",
            value=locked_hz,
            unit="Hz",
            **within(0.01, locked_hz),
        ),
    )
    plots = (
        amplitude_and_offset("Figure 5: a generated signal", generated),
        amplitude_and_offset("Figure 7: a fault at 0.2 s", fault),
    )
    return Findings(claims, plots=plots)


def sensitivity(seed: int) -> Findings:
    """Each figure is the mean change in the amplitude one cycle after the start, in noise."""

    def after_a_cycle(samples: Floats, per_cycle: int = 12, /, **settings: Any) -> Floats:
        return peaks_of(samples, per_cycle * NOMINAL_HZ, **settings)[:, per_cycle]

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
        "noise variance": ("noise_pu", NOISE_PU, 0.5),
        "initial noise variance": ("transient_pu", transient["transient_pu"], 0.5),
        "its rate of decrease": ("transient_decay_per_s", transient["transient_decay_per_s"], 1),
    }
    for states, model, decay_per_s in ((2, TWO_STATES, None), (3, {}, 1000)):
        samples = with_noise(seed, sampled(decay_per_s=decay_per_s))
        for label, (setting, usual, power) in varied.items():
            base = model | (transient if setting in transient else {})
            for factor in (0.5, 1.5):
                after = after_a_cycle(samples, **base | {setting: usual * factor**power})
                case = f"{states} states, {label} {factor - 1:+.0%}"
                claims.append(claim(case, "not sensitive", after_a_cycle(samples, **base), after))

    finest = with_noise(seed, sampled(128 * NOMINAL_HZ, decay_per_s=1000))
    at = {n: after_a_cycle(finest[:, :: 128 // n], n) for n in (8, 32, 64)}
    claims.append(claim("3 states, 64 to 32 samples a cycle", "not sensitive", at[64], at[32]))
    claims.append(claim("3 states, 64 to 8 samples a cycle", "noticeable", at[64], at[8]))
    return Findings(tuple(claims))
