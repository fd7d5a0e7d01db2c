"""Wu and others: Table 1, the range of section 2.4 and its remarks on sample rate. No noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import estimators
from estimators.interface import Floats
from hil.jobs.papers import as_printed
from hil.jobs.papers.judging import Judged, at_most, shortcoming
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
            claims.append(_claim(source, label, published, case, quantity, at_most(bound, worst)))
    return Findings(tuple(claims))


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
        judged = at_most(_GOOD_HZ, _worst(case)[_FREQUENCY])
        claims.append(_claim(source, label, f"good: {_GOOD_HZ} Hz", case, _FREQUENCY, judged))
    case = Case(-1, -1)
    judged = shortcoming(not _worst(case)[_FREQUENCY] <= _GOOD_HZ, f"an error above {_GOOD_HZ} Hz")
    label = "-1 Hz, -1 Hz/s, 0.04 s window"
    claims.append(_claim(source, label, "too inaccurate", case, _FREQUENCY, judged))

    shown, time_s = Case(-0.25, duration_s=1), Case(duration_s=1).time_s[8:].tolist()
    printed = min(_printed_errors(shown), key=lambda errors: np.abs(errors[_FREQUENCY, 8:]).max())
    series = [
        Series("ours", time_s, _errors(shown)[_FREQUENCY, 8:].tolist()),
        Series("as printed, with its best Q", time_s, printed[_FREQUENCY, 8:].tolist()),
    ]
    plot = Plot("taylor-kf at a steady 49.75 Hz", "Time (s)", "Frequency error (Hz)", series)
    return Findings(tuple(claims), plots=(plot,))


def sample_rates() -> Findings:
    source, claims = "section 2.4, ROCOF error by sample rate, at -0.2 Hz and -0.05 Hz/s", []
    for rate_hz in (200, 300, 400, 500, 600, 1200, 6000):
        case = Case(-0.2, -0.05, rate_hz=rate_hz)
        worst = _worst(case)[_ROCOF]
        if rate_hz <= 400:
            published, judged = "below 0.001 Hz/s", at_most(1e-3, worst)
        elif rate_hz <= 600:
            published, judged = "about 0.001 Hz/s", at_most(1e-3, worst)
        else:
            published = "swings widely"
            judged = shortcoming(not worst <= 0.01, "an error above 0.01 Hz/s")
        claims.append(_claim(source, f"{rate_hz} Hz", published, case, _ROCOF, judged))
    return Findings(tuple(claims))


def _claim(
    source: str, label: str, published: str, case: Case, quantity: int, judged: Judged
) -> Claim:
    printed = min(np.abs(errors[quantity, _scored(case)]).max() for errors in _printed_errors(case))
    return Claim(
        paper="wu",
        source=source,
        case=label,
        published=published,
        value=_worst(case)[quantity],
        unit=_QUANTITIES[quantity][1],
        as_printed=printed,
        **judged,
    )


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
