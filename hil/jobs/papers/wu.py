"""Wu and others: Table 1, the range of section 2.4 and its remarks on sample rate.

As in the paper there is no noise, and our model fits these signals all but exactly. A tiny error
is therefore to be expected, and counts only as reproducing the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import estimators
from estimators.interface import Floats
from hil.jobs.papers import as_printed
from hil.jobs.papers.judging import Judged, holds, within
from hil.jobs.papers.result import Claim, Findings
from hil.results.document import Plot, Series

_NOMINAL_HZ, _RMS_V, _SETTLING_S = 50, 220.0, 0.04
_QUANTITIES = (("RMS", "V"), ("frequency", "Hz"), ("ROCOF", "Hz/s"), ("phase", "rad"))
_FREQUENCY, _ROCOF = 1, 2
# The only figure that the paper gives for good accuracy in frequency.
_GOOD_HZ = 0.02
# The paper gives no Q. The printed filter gets whichever of these is best for each figure.
_PRINTED_QS = [
    np.where(np.arange(10) < states, q, 0.0) for q in (0, 1e-2, 1, 1e2, 1e4) for states in (2, 10)
]


@dataclass(frozen=True)
class Case:
    offset_hz: float = 0.0
    rocof_hz_per_s: float = 0.0
    event_s: float = 0.0
    rms_after_v: float = _RMS_V
    jump_rad: float = 0.0
    duration_s: float = 0.35
    rate_hz: float = 200.0
    window_s: float = 0.04

    @property
    def time_s(self) -> Floats:
        return np.arange(round(self.duration_s * self.rate_hz)) / self.rate_hz

    def truth(self, time_s: Floats) -> Floats:
        """Return the four quantities, `(4, n)`. Phase is sine-referenced, as in the paper."""
        after, b = time_s >= self.event_s, self.rocof_hz_per_s
        drift_rad = 2 * np.pi * self.offset_hz * time_s + np.pi * b * time_s**2
        rms_v = np.where(after, self.rms_after_v, _RMS_V)
        phase_rad = np.pi / 3 + drift_rad + self.jump_rad * after
        return np.array(
            [rms_v, _NOMINAL_HZ + self.offset_hz + b * time_s, b + 0 * time_s, phase_rad]
        )

    def samples_pu(self) -> Floats:
        rms_v, _, _, phase_rad = self.truth(self.time_s)
        return rms_v / _RMS_V * np.sin(2 * np.pi * _NOMINAL_HZ * self.time_s + phase_rad)


_TABLE_1 = {
    "sag to 190 V": (
        Case(event_s=0.2, rms_after_v=190, duration_s=1),
        (1.49, 0.0076, 2.45e-5, 0.0022),
    ),
    "30° jump": (
        Case(event_s=0.2, jump_rad=np.pi / 6, duration_s=1),
        (1.679, 0.0159, 0.0013, 0.0261),
    ),
    "0.05 Hz/s ramp": (Case(rocof_hz_per_s=0.05, duration_s=1), (0.295, 0.01, 0.0006, 0.005)),
}


def experiments() -> list[Callable[[], Findings]]:
    return [table_1, ranges, sample_rates]


def table_1() -> Findings:
    claims = []
    for name, (case, bounds) in _TABLE_1.items():
        source = "Table 1, largest error from 0.04 s after the event"
        for quantity, (worst, bound) in enumerate(zip(_worst(case), bounds, strict=True)):
            published = f"{bound:g} {_QUANTITIES[quantity][1]}"
            label = f"{name}, {_QUANTITIES[quantity][0]}"
            claims.append(_claim(source, label, published, case, quantity, within(bound, worst)))
    return Findings(
        tuple(claims), plots=_figures(6, {k: case for k, (case, _) in _TABLE_1.items()})
    )


def _figures(first: int, cases: dict[str, Case]) -> tuple[Plot, ...]:
    """Draw the paper's four figures of these cases, one for each quantity."""
    series: list[list[Series]] = [[] for _ in _QUANTITIES]
    for label, case in cases.items():
        truth, shown = case.truth(case.time_s), case.time_s >= _SETTLING_S
        time_s = case.time_s[shown].tolist()
        for lines, true, error in zip(series, truth, _errors(case), strict=True):
            lines.insert(0, Series("", time_s, true[shown].tolist(), "truth"))
            lines.append(Series(label, time_s, (true + error)[shown].tolist()))
    plots = []
    for number, (lines, (name, unit)) in enumerate(zip(series, _QUANTITIES, strict=True), first):
        # The filter restarts at a step, and its first estimates after that are off any scale.
        true = np.concatenate([line.y for line in lines if line.style == "truth"])
        margin = 0.25 * np.ptp(true) or 1.0
        y_range = float(true.min() - margin), float(true.max() + margin)
        title, note = f"Wu's Figure {number}: {name}", "The truth is grey."
        plots.append(Plot(title, "Time (s)", f"{name} ({unit})", lines, y_range=y_range, note=note))
    return tuple(plots)


def _weakness(case: Case, mild: Case, quantity: int, why_not: str = "") -> Judged:
    """A weakness that the paper admits is one of its own filter, and is sought in that."""
    worse = _printed_worst(case, quantity) > 10 * _printed_worst(mild, quantity)
    return holds(worse, "as printed, ten times the error of the mildest case", why_not)


def ranges() -> Findings:
    source, claims = "section 2.4, range", []
    good = [
        Case(-0.2, -0.05),
        Case(-0.2, -0.05, window_s=0.06),
        Case(-1),
        Case(1),
        Case(0, -2),
        Case(0, 2),
    ]
    for case in good:
        label = f"{case.offset_hz:g} Hz, {case.rocof_hz_per_s:g} Hz/s, {case.window_s} s window"
        judged = within(_GOOD_HZ, _worst(case)[_FREQUENCY])
        claims.append(_claim(source, label, f"good: {_GOOD_HZ} Hz", case, _FREQUENCY, judged))
    case = Case(-1, -1)
    judged = _weakness(case, good[0], _FREQUENCY)
    label = "-1 Hz, -1 Hz/s, 0.04 s window"
    claims.append(_claim(source, label, "too inaccurate", case, _FREQUENCY, judged))

    shown, time_s = Case(-0.25, duration_s=1), Case(duration_s=1).time_s[8:].tolist()
    printed = min(_printed_errors(shown), key=lambda errors: np.abs(errors[_FREQUENCY, 8:]).max())
    series = [
        Series("ours", time_s, _errors(shown)[_FREQUENCY, 8:].tolist()),
        Series("as printed, with its best Q", time_s, printed[_FREQUENCY, 8:].tolist()),
    ]
    plot = Plot("taylor-kf at a steady 49.75 Hz", "Time (s)", "Frequency error (Hz)", series)
    cases = {f"{hz} Hz, {b} Hz/s": Case(hz, b) for hz, b in ((-0.2, -0.05), (-0.5, -0.5), (-1, -1))}
    return Findings(tuple(claims), plots=(*_figures(2, cases), plot))


def sample_rates() -> Findings:
    source, claims = "section 2.4, ROCOF error by sample rate, at -0.2 Hz and -0.05 Hz/s", []
    for rate_hz in (200, 300, 400, 500, 600, 1200, 6000):
        case = Case(-0.2, -0.05, rate_hz=rate_hz)
        worst = _worst(case)[_ROCOF]
        if rate_hz <= 400:
            published, judged = "below 0.001 Hz/s", within(1e-3, worst)
        elif rate_hz <= 600:
            published, judged = "about 0.001 Hz/s", within(1e-3, worst)
        else:
            published = "swings widely"
            judged = _weakness(case, Case(-0.2, -0.05), _ROCOF, "Nor does ours get worse.")
        claims.append(_claim(source, f"{rate_hz} Hz", published, case, _ROCOF, judged))
    return Findings(tuple(claims))


def _claim(
    source: str, label: str, published: str, case: Case, quantity: int, judged: Judged
) -> Claim:
    return Claim(
        paper="wu",
        source=source,
        case=label,
        published=published,
        value=_worst(case)[quantity],
        unit=_QUANTITIES[quantity][1],
        as_printed=_printed_worst(case, quantity),
        **judged,
    )


def _printed_worst(case: Case, quantity: int) -> float:
    return min(np.abs(errors[quantity, _scored(case)]).max() for errors in _printed_errors(case))


def _scored(case: Case) -> slice:
    return slice(round((case.event_s + _SETTLING_S) * case.rate_hz), None)


def _worst(case: Case) -> list[float]:
    return np.abs(_errors(case)[:, _scored(case)]).max(axis=1).tolist()


def _errors(case: Case) -> Floats:
    out = estimators.create(
        "taylor-kf",
        sample_rate_hz=case.rate_hz,
        nominal_hz=_NOMINAL_HZ,
        tuning="paper",
        window_s=case.window_s,
    ).process(case.samples_pu())
    rms_v = np.sqrt(2) * _RMS_V * np.abs(out.phasor)
    measured = [rms_v, out.frequency_hz, out.rocof_hz_per_s, np.angle(1j * out.phasor)]
    return _less_truth(measured, case.truth(out.time_s))


def _printed_errors(case: Case) -> list[Floats]:
    """The printed states describe the start of their window, and are scored there."""
    length = round(case.window_s * case.rate_hz)
    truth = case.truth(np.arange(len(case.time_s)) // length * length / case.rate_hz)
    errors = []
    for Q in _PRINTED_QS:
        c0, c1, c2 = as_printed.wu(case.samples_pu(), case.rate_hz, _NOMINAL_HZ, case.window_s, Q)
        frequency_hz = _NOMINAL_HZ + (c1 / c0).imag / (2 * np.pi)
        measured = [_RMS_V * np.abs(c0), frequency_hz, (c2 / c0).imag / np.pi, np.angle(c0)]
        errors.append(_less_truth(measured, truth))
    return errors


def _less_truth(measured: list[Floats], truth: Floats) -> Floats:
    errors = np.array(measured) - truth
    errors[-1] = np.angle(np.exp(1j * errors[-1]))
    return errors
