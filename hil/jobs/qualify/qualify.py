"""Measuring each input of an acquirer, and holding the figures against a data sheet."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from drivers.channels import Channel
from drivers.errors import BenchError, InputError
from estimators.interface import Floats
from hil.bench.file import Bench, BenchLike, load_bench
from hil.bench.limits import check_limits
from hil.bench.rig import Rig, open_rig, with_overrides
from hil.bench.under_test import LATENCY
from hil.checks.outcome import Outcome, overall
from hil.jobs.qualify import between_inputs, levels, response
from hil.jobs.qualify.baseline import changes_since, load_baseline
from hil.jobs.qualify.limits import QUANTITIES, Limits, LimitsLike, load_limits
from hil.jobs.qualify.measurement import Measurement, not_measured
from hil.jobs.qualify.one_tone import OneTone, choose_tone_hz
from hil.jobs.qualify.plays import Heard, Step, Steps, play_steps
from hil.jobs.qualify.result import Curve, Qualification, curves_of
from hil.jobs.qualify.steadiness import Glitches, worse_of
from hil.loop.playout import Playout
from hil.results.result import save_result

_SHORT_TONE_HZ = 73.1  # far enough from the mains for a short record to part them
_SKEW_TONE_HZ, _SKEW_BAND = 997.0, 0.31  # the lower of the two; the band is of the sample rate
_LADDER = (0.1, 0.25, 0.5, 0.75, 1.0)
_AMPLIFIER_TOP_HZ = 3000.0
_NARROWEST_HZ = 280.0
_SHORTEST_TONE_S = 3.0  # which still parts it from the mains
_WHOLE_RANGE = 0.88  # just under the -1 dB of full scale that data sheets use
_BETWEEN_INPUTS = ("skew_s", "crosstalk_db")


def qualify(
    limits: LimitsLike = None,
    bench: BenchLike = None,
    *,
    baseline: Qualification | Path | str | None = None,
    sample_rate_hz: float | None = None,
    out: Path | str | None = None,
    arm: bool = False,
    trace: Path | str | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Qualification:
    """Measure every input that the bench reads back, with the acquirer under test.

    `limits` is a TOML file, or the keys of its `[limits]` table. `baseline` is an earlier result
    or its folder. A fault of the bench gives the outcome `error`, and no figures.
    """
    stated, earlier = load_limits(limits), load_baseline(baseline)
    bench = _under_test(with_overrides(load_bench(bench), sample_rate_hz=sample_rate_hz))
    with open_rig(bench, arm=arm, trace=trace) as rig:
        survey, error = _Survey(rig, progress), None
        try:
            survey.measure()
        except BenchError as fault:
            survey, error = _Survey(rig, progress), str(fault)
    result = survey.conclude(stated, error)
    if earlier is not None and not error:
        result = changes_since(earlier, result)
    if out is not None:
        save_result(result, out, keep_earlier=True)
    return result


def _under_test(bench: Bench) -> Bench:
    if bench.acquirer is None and not bench.all_simulated:
        raise InputError(f"{bench.name} has no [acquirer] to test. Add one.")
    acquirer = bench.acquirer_driver.model_copy(update={"under_test": True})
    return bench.model_copy(update={"acquirer": acquirer})


class _Survey:
    """Plays one kind of test after another. What the source refuses is left unmeasured."""

    def __init__(self, rig: Rig, progress: Callable[[str], None]) -> None:
        self._rig, self._progress = rig, progress
        self._channels = list(rig.bench.inputs)
        self._rate_hz = rig.acquirer.sample_rate_hz
        self._top_hz = _AMPLIFIER_TOP_HZ if rig.bench.amplified else math.inf
        self._tone_hz = choose_tone_hz(rig.bench.nominal_hz, self._rate_hz)
        self._tones: list[OneTone] = []
        self._records: list[Heard] = []
        self._ladder: list[Heard] = []  # silence, and then ever higher levels
        self._rough_lags_s: Floats | None = None
        self._found: list[Measurement] = []
        self._curves: list[Curve] = []
        self._warnings = list(rig.warnings)
        self._refusal = ""

    def measure(self) -> None:
        rig = self._rig
        tone = [Step(self._record_s(24_000, _SHORTEST_TONE_S, 8.0), (self._tone_hz,))]
        Playout(rig, Steps(rig.bench, self._channels, tone)).waveform()  # refuses bad wiring
        check_limits(rig.bench, Steps(rig.bench, self._channels, tone))
        # Each channel alone, or crosstalk would pass for an error of gain.
        for name in self._channels:
            self._progress(f"Measuring gain, clock and distortion on {name}")
            self._tones.append(found := self._one_tone(name, tone[0]))
            self._found += found.measurements()
            self._curves += curves_of(found)
        self._levels()
        self._response()
        self._aliases()
        if len(self._channels) > 1:
            self._between_inputs()
        self._drift()
        self._glitches()

    def _one_tone(self, name: Channel, step: Step) -> OneTone:
        (heard,) = play_steps(self._rig, Steps(self._rig.bench, [name], [step], own_sine=True))
        self._warnings += heard.warnings
        self._records.append(heard)
        return OneTone(self._rig, name, heard)

    def _levels(self) -> None:
        self._progress("Measuring offset, noise and linearity")
        steps = [Step(self._record_s(6000, 1.0, 4.0), ())]
        steps += [Step(self._record_s(1000, 0.4, 0.7), (_SHORT_TONE_HZ,), each) for each in _LADDER]
        self._ladder = heard = self._play(steps)
        for tone in self._tones:
            self._found.append(tone.gain_error(heard[-1] if heard else None))
            self._found += levels.offset_and_noise(self._rig, tone, heard[:2])
            if heard:
                figure, errors_percent = levels.linearity(tone, heard[1:])
                self._found.append(figure)
                self._add_curve("linearity", tone, [100 * each for each in _LADDER], errors_percent)
        self._leave_out(heard, "linearity_percent")

    def _response(self) -> None:
        self._progress("Measuring the frequency response")
        flat_hz = response.flat_up_to_hz(self._rig.bench.nominal_hz, self._rate_hz)
        for top_hz in (self._top_hz, flat_hz, flat_hz / 2, _NARROWEST_HZ):
            chord_hz = response.chord_hz(self._tone_hz, flat_hz, self._rate_hz, top_hz)
            if heard := self._play([Step(self._record_s(6000, 1.5, 3.0), chord_hz)]):
                break
        if heard:
            self._rough_lags_s = between_inputs.rough_lags_s(heard[0], self._tones[0].rate_ratio)
        for tone in self._tones if heard else ():
            figure, frequency_hz, gain_db = response.flatness(tone, heard[0], flat_hz)
            self._found.append(figure)
            self._add_curve("response", tone, frequency_hz, gain_db)
        self._leave_out(heard, "flatness_db")

    def _aliases(self) -> None:
        self._progress("Measuring alias rejection")
        above_hz = self._rate_hz * self._tones[0].rate_ratio - _SHORT_TONE_HZ
        heard = self._play([Step(1.0, (above_hz,))])
        if heard:
            self._found += [response.alias_rejection(tone, heard[0]) for tone in self._tones]
        self._leave_out(heard, "alias_rejection_db")

    def _between_inputs(self) -> None:
        self._progress("Measuring crosstalk and skew")

        def at(tone_hz: float, measured_s: float) -> between_inputs.BetweenInputs | None:
            heard = self._play(between_inputs.steps_in_turn(self._channels, tone_hz, measured_s))
            return between_inputs.BetweenInputs(heard, self._tones[0].rate_ratio) if heard else None

        if low := at(_SHORT_TONE_HZ, self._record_s(8000, 0.5, 2.0)):
            high = at(min(_SKEW_TONE_HZ, _SKEW_BAND * self._rate_hz), self._record_s(3000, 0.5, 3))
            self._found += [*low.crosstalk(), *between_inputs.skew(low, high, self._rough_lags_s)]
        else:
            self._leave_out([], "crosstalk_db")
            self._leave_out([], "skew_s", self._channels[1:])

    def _drift(self) -> None:
        self._progress("Measuring gain, clock and offset again, for drift")
        quietest = self._play([each.step for each in self._ladder[:2]]) if self._ladder else []
        again: list[Measurement] = []
        for name in self._channels:
            tone = self._one_tone(name, Step(_SHORTEST_TONE_S, (self._tone_hz,)))
            offset, _ = levels.offset_and_noise(self._rig, tone, quietest)
            gain = tone.gain_error(self._ladder[-1] if self._ladder else None)
            again += [gain, tone.clock_error(), offset]
        late = {(m.channel, m.quantity): m for m in again}
        self._found = [
            worse_of(m, late[m.channel, m.quantity]) if (m.channel, m.quantity) in late else m
            for m in self._found
        ]

    def _glitches(self) -> None:
        found = {tone.channel: Glitches(tone, self._records) for tone in self._tones}
        self._warnings += [line for each in found.values() for line in each.warnings]
        silence = self._ladder[0] if self._ladder else None
        self._found = [found[m.channel].counted_in(m, silence) for m in self._found]

    def _record_s(self, samples: int, shortest_s: float, longest_s: float) -> float:
        return float(np.clip(samples / self._rate_hz, shortest_s, longest_s))

    def _play(self, steps: Sequence[Step]) -> list[Heard]:
        stimulus = Steps(self._rig.bench, self._channels, steps)
        if stimulus.bandwidth_hz > self._top_hz:
            self._refusal = f"No tone above {self._top_hz:g} Hz is played into an amplifier."
            return []
        try:
            heard = play_steps(self._rig, stimulus)
        except InputError:  # too long or too high for the source, which played none of it
            self._refusal = (
                f"The source cannot play this test, which reaches {stimulus.bandwidth_hz:.0f} Hz."
            )
            return []
        self._warnings += heard[0].warnings
        self._records += heard
        return heard

    def _leave_out(
        self, heard: list[Heard], quantity: str, channels: Sequence[Channel] | None = None
    ) -> None:
        for name in () if heard else channels or self._channels:
            self._found.append(not_measured(name, quantity, self._refusal))

    def _add_curve(self, kind: str, tone: OneTone, x: list[float], y: list[float]) -> None:
        self._curves.append(Curve(kind=kind, channel=tone.channel, x=x, y=y))

    def conclude(self, limits: Limits, error: str | None) -> Qualification:
        rig, stated = self._rig, limits.stated
        found = sorted(
            self._found,
            key=lambda m: (self._channels.index(m.channel), list(QUANTITIES).index(m.quantity)),
        )
        if stated:
            checks = [m.check(stated[m.quantity]) for m in found if m.quantity in stated]
        else:
            checks = [m.check(None) for m in found if not math.isnan(m.value)]
        # Limits of which none could be exercised have not been met.
        outcome = overall(each.outcome for each in checks) if checks else Outcome.INCONCLUSIVE
        not_tested = [
            f"{QUANTITIES[m.quantity].label}. {m.how}" for m in found if math.isnan(m.value)
        ]
        if len(self._channels) == 1 and not error:
            asked = " and ".join(key for key in _BETWEEN_INPUTS if key in stated)
            not_tested.append(
                f"{asked or 'Skew and crosstalk'}, for which a second channel must be wired."
            )
        if (
            reached := min((each.share_of_range for each in self._tones), default=1)
        ) < _WHOLE_RANGE:
            not_tested.append(
                f"Clipping and distortion beyond {100 * reached:.0f} % of the input's range. To "
                "test them, raise 'level' in the bench file."
            )
        return Qualification(
            outcome=Outcome.ERROR if error else outcome,
            simulated=rig.simulated,
            error=error,
            warnings=tuple(dict.fromkeys([*self._warnings, *self._taken_as_clean()])),
            not_tested=(*dict.fromkeys(not_tested), LATENCY),
            checks=tuple(checks),
            bench=rig.facts,
            limits=stated,
            sample_rate_hz=self._rate_hz,
            unit=rig.acquirer.device.unit,
            measurements=tuple(found),
            curves=tuple(self._curves),
        )

    def _taken_as_clean(self) -> list[str]:
        if not self._tones:
            return []
        purity = self._tones[0].heard.purity
        keys = {"noise_rms_v": purity.noise_rms, "thd_db": purity.thd_db}
        if not (unstated := [key for key, value in keys.items() if value is None]):
            return []
        return [
            f"{self._rig.source.device.name} does not state its {' or '.join(unstated)}, so it is "
            "taken as clean: any noise or distortion of its own counts against the acquirer."
        ]
