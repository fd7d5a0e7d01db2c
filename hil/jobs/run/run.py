"""The main job: play a scenario, score the estimators against its truth, and save it all."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from drivers.errors import BenchError, InputError
from hil.bench.file import Bench, BenchLike, load_bench
from hil.bench.meter import open_meter_rig
from hil.bench.rig import Rig, with_overrides
from hil.bench.signals import Interrupted
from hil.files import DiskError
from hil.jobs.run.meter_log import MeterLog, score_readings
from hil.jobs.run.meter_verdict import with_meter
from hil.jobs.run.result import RunResult
from hil.jobs.run.score import Lineup, Scoring, choose_streams, conclude, score_saved
from hil.jobs.run.signal import Signal, shown_until, signal_of
from hil.jobs.run.source_alone import play_alone
from hil.jobs.run.store import (
    MANIFEST_FILE,
    SAMPLE_TYPE,
    SAMPLES_FILE,
    Manifest,
    RunWriter,
)
from hil.loop.meter.observer import WarmTruth
from hil.loop.playback import Playback, play
from hil.loop.scope import SWEEP_S
from hil.loop.snapshot import Display, Snapshot
from hil.results.result import check_free, save_result
from hil.scenarios.load import load_scenario
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth
from hil.user_code import make_estimator


def run(
    scenario: Scenario | Path | str = "tour",
    bench: BenchLike = None,
    *,
    estimators: Sequence[str] | str | None = None,
    sample_rate_hz: float | None = None,
    positive_sequence: bool = False,
    out: Path | str | None = None,
    arm: bool = False,
    trace: Path | str | None = None,
    watch: Display | None = None,
    real_time: bool = False,
) -> RunResult:
    """Play a scenario through a bench, and score each estimator against the truth.

    A fault during the run gives the outcome `error`. A signal raises `Interrupted`, a
    `KeyboardInterrupt`, once the outputs are off and the run is saved.
    """
    bench = load_bench(bench)
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario, nominal_hz=bench.nominal_hz)
    elif "nominal_hz" not in scenario.model_fields_set:
        scenario = scenario.model_copy(update={"nominal_hz": bench.nominal_hz})
    bench = with_overrides(bench, nominal_hz=scenario.nominal_hz, sample_rate_hz=sample_rate_hz)
    lineup = Lineup.of(estimators, positive_sequence=positive_sequence)
    scenario, unwired = prepare(scenario, bench, lineup, out)
    if bench.is_source_alone and not bench.meter:
        result = play_alone(scenario, bench, arm=arm, trace=trace)
        if out is not None:
            save_result(result, out)
        return result
    with open_meter_rig(
        bench, arm=arm, trace=trace, real_time=real_time, judges_samples=bool(lineup.named)
    ) as rig:
        return run_on(rig, scenario, unwired, lineup, out, watch)


def prepare(
    scenario: Scenario, bench: Bench, lineup: Lineup, out: Path | str | None
) -> tuple[Scenario, tuple[str, ...]]:
    """Refuse what could not be scored or saved. Return what is to play, and what is left out."""
    scenario, unwired = _as_wired(scenario, bench)
    _check_scorable(scenario, bench, lineup)
    if out is not None:
        check_free(Path(out), MANIFEST_FILE, SAMPLES_FILE)
    return scenario, (*unwired, *_unplayed(scenario, bench))


def run_on(
    rig: Rig,
    scenario: Scenario,
    unwired: tuple[str, ...],
    lineup: Lineup,
    out: Path | str | None,
    watch: Display | None = None,
) -> RunResult:
    with ExitStack() as stack:
        folder = None if out is None else Path(out)
        if folder is None and not rig.one_clock:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-run-")))
        session = _Session(rig, scenario, unwired, lineup, folder)
        try:
            session.record(watch, stack)
        except Interrupted as interruption:
            interruption.result = session.finish()
            raise
        return session.finish()


class _Session:
    """One run's state, kept in one place so that it can be saved however the run ends."""

    def __init__(
        self,
        rig: Rig,
        scenario: Scenario,
        unwired: tuple[str, ...],
        lineup: Lineup,
        folder: Path | None,
    ) -> None:
        self._rig, self._lineup = rig, lineup
        self._folder, self._unwired = folder, unwired
        self._scoring: Scoring | None = None
        self._signal: Signal | None = None
        self._meter: MeterLog | None = None
        self._disk_error: DiskError | None = None
        self._writer: RunWriter | None = None
        self._manifest = Manifest(
            scenario=scenario,
            seed=rig.bench.seed,
            bench_file=rig.bench.model_dump(mode="json", exclude_unset=True, warnings=False),
            bench=rig.facts,
            simulated=rig.simulated,
            warnings=rig.warnings,
            inputs=rig.acquirer.inputs,
            unit=rig.acquirer.device.unit,
            device_rate_hz=rig.acquirer.sample_rate_hz,
            sample_rate_hz=rig.sample_rate_hz,
        )

    def record(self, watch: Display | None, until_scored: ExitStack) -> None:
        rig = self._rig
        truth = WarmTruth(
            self._manifest.scenario, sample_rate_hz=rig.sample_rate_hz, seed=rig.bench.seed
        )
        playback = None
        try:
            with ExitStack() as stack:
                playback = stack.enter_context(play(rig, truth, once_loaded=self._open_folder))
                stack.callback(self._note, playback)
                if rig.meter:
                    self._meter = MeterLog(playback, truth, self._folder, until_scored)
                    stack.callback(self._note_meter, self._meter)
                observers = [self._meter.observer] if self._meter else []
                for first, block in playback.blocks(*observers):
                    self._take(playback, first, block.samples, is_watched=watch is not None)
                    if watch and not watch(self._snapshot(playback)):
                        return
                for observer in observers:
                    observer.finish()
                self._update(complete=True)
        except DiskError as error:
            self._disk_error = error
        except BenchError as error:
            self._update(error=str(error), complete=False)
        finally:
            if playback and (self._manifest.error or self._signal is None):
                self._signal = signal_of(playback.scope.latest(), self._manifest)

    def finish(self) -> RunResult:
        """Close the saved run, and return the result whether or not that can be saved."""
        writer = self._writer
        if writer:
            self._update(samples_bytes=writer.samples_bytes, samples_crc32=writer.samples_crc32)
            with self._noting_disk_errors(), closing(writer):
                writer.describe(self._manifest)
        if writer and self._manifest.complete and not self._rig.one_clock and not self._disk_error:
            # Only now, at the end, is the clock ratio known.
            result = score_saved(writer.folder, self._lineup)
        else:
            result = conclude(self._manifest, self._lineup, self._scoring, self._signal)
            if self._meter and self._manifest.meter and not self._disk_error:
                meter = score_readings(self._meter.file, self._manifest)
                result = with_meter(result, meter, self._lineup.named)
        if writer and not self._disk_error:
            with self._noting_disk_errors():
                save_result(result, writer.folder)
        if self._disk_error:
            self._update(error=self._manifest.error or str(self._disk_error), complete=False)
            return conclude(self._manifest, self._lineup, None)
        return result

    @contextmanager
    def _noting_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except DiskError as error:
            self._disk_error = self._disk_error or error

    def _open_folder(self) -> None:
        if self._folder is not None:
            self._writer = RunWriter(self._folder, self._manifest)
            cut_off = "The run is incomplete: it was cut off. To score what it saved: hil score"
            placeholder = self._manifest.model_copy(update={"error": f"{cut_off} {self._folder}"})
            save_result(conclude(placeholder, self._lineup, None), self._folder)

    def _take(self, playback: Playback, first: int, raw: np.ndarray, *, is_watched: bool) -> None:
        if self._writer:
            self._writer.append(raw)
        if playback.timebase and self._manifest.timebase is None:
            self._note(playback)
            if self._writer:
                self._writer.describe(self._manifest)
            if is_watched or self._rig.one_clock:
                self._scoring = Scoring(self._manifest, self._lineup)
        if self._signal is None and playback.samples_read >= (stop := shown_until(self._manifest)):
            self._signal = signal_of(playback.scope.latest(stop), self._manifest)
        if self._scoring:
            # As they are saved, so that scoring the saved run gives the same figures.
            self._scoring.feed(first, raw.astype(SAMPLE_TYPE).astype(float))

    def _note(self, playback: Playback) -> None:
        # One clock's timebase stays as it was first found, since it has been scored on.
        settled = self._manifest.timebase if self._rig.one_clock else None
        self._update(
            timebase=settled or playback.timebase,
            readbacks=playback.readbacks,
            delay_s=playback.delay_s,
            clock_ratio_ppm=playback.clock_ratio_ppm,
            under_test=playback.under_test,
            warnings=playback.warnings,
            not_tested=(*self._unwired, *playback.not_tested),
        )

    def _note_meter(self, log: MeterLog) -> None:
        self._update(meter=log.observer.transcript(), readings_crc32=log.crc32)

    def _update(self, **changes: object) -> None:
        self._manifest = self._manifest.model_copy(update=changes)

    def _snapshot(self, playback: Playback) -> Snapshot:
        scenario, scoring = self._manifest.scenario, self._scoring
        streams = tuple(scoring.streams if scoring else playback.readbacks)
        now_s = playback.timebase.time_s(playback.samples_read) if playback.timebase else 0.0
        meter = self._meter.tracks(streams, now_s) if self._meter else ()
        return Snapshot(
            title=scenario.name,
            simulated=self._rig.simulated,
            time_s=float(np.clip(now_s, 0, scenario.duration_s)),
            duration_s=scenario.duration_s,
            streams=streams,
            units=("pu",) * len(streams),
            health=playback.health,
            sweep=playback.scope.latest(duration_s=SWEEP_S),
            tracks=(*meter, *scoring.tracks()) if scoring else (),
            truth=scoring.truth if scoring else None,
        )


def _as_wired(scenario: Scenario, bench: Bench) -> tuple[Scenario, tuple[str, ...]]:
    """Leave out the channels that the bench does not wire, unless a verdict would rest on them."""
    unread = ", ".join(name for name in scenario.channels if name not in bench.inputs)
    if not unread:
        return scenario, ()
    if scenario.has_limits or not set(scenario.channels) & set(bench.inputs):
        raise InputError(
            f"'{scenario.name}' needs {unread}, which {bench.name} does not play and read back. "
            "Add [channels.NAME] tables, or take them out of the scenario."
        )
    channels = tuple(name for name in scenario.channels if name in bench.outputs)
    segments = tuple(
        each.model_copy(
            update={"phasors": {k: v for k, v in each.phasors.items() if k in channels}}
        )
        for each in scenario.segment
    )
    wired = scenario.model_copy(update={"channels": channels, "segment": segments})
    return wired, (f"{unread}, which the bench does not play and read back.",)


def _unplayed(scenario: Scenario, bench: Bench) -> tuple[str, ...]:
    """A verdict on an acquirer must not seem to cover inputs that got no signal."""
    idle = ", ".join(name for name in bench.inputs if name not in scenario.channels)
    if not (idle and bench.under_test):
        return ()
    return (f"{idle}, which the scenario does not play. Name them in its 'channels'.",)


def _check_scorable(scenario: Scenario, bench: Bench, lineup: Lineup) -> None:
    """Find what would be refused later, while nothing is energised."""
    read_back = [name for name in scenario.channels if name in bench.inputs]
    choose_streams(read_back, positive_sequence=lineup.positive_sequence)
    for name in lineup.names:
        make_estimator(
            name,
            sample_rate_hz=bench.sample_rate_hz or 6000.0,
            nominal_hz=scenario.nominal_hz,
            phases=3 if lineup.positive_sequence else 1,
        )
    truth = Truth(scenario)
    if scenario.has_limits and not any(truth.is_tested(piece) for piece in truth.pieces):
        raise InputError(
            f"'{scenario.name}' has limits, but all of it is inside the exclusions, so they "
            "could not be tested. Lengthen its segments."
        )
