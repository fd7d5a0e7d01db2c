"""Holding each shot to the bench's channels and limits, before any of it plays."""

from collections.abc import Iterable

from drivers.channels import FACTS, Channel
from drivers.errors import InputError
from hil.bench.file import Bench
from hil.bench.limits import check_limits
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.contact_log import sync_pu
from hil.jobs.relay.shot import Shot
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import Refused
from hil.jobs.relay.timeline import Timeline
from hil.loop.playout import Playout

_FITTING_STEPS = 7
_CHECKED_PREFAULT_S = 0.1


class Admission:
    """With no `connection`, it knows only what the bench file says."""

    def __init__(self, bench: Bench, system: System, connection: Connection | None = None) -> None:
        self._bench, self._system, self._connection = bench, system, connection
        check_healthy(bench, system)

    def admit(self, shot: Shot) -> Timeline:
        """Refuse a shot that the bench cannot play, even with the shortest wait for a trip."""
        if missing := [name for name in shot.needs if name not in self._system.channels]:
            raise Refused(
                f"'{shot.label}' needs {', '.join(missing)}, which {self._bench.name} does not "
                f"wire. Add a [channels.{missing[0]}] table, or leave that step out."
            )
        source = self._connection.rig.source if self._connection else None
        if shot.needs_steering and source and not source.live:
            raise Refused(
                f"'{shot.label}' leaves a state on the contact, but {source.device.name} plays "
                "a shot whole. Remove 'until', or use a sound card."
            )
        try:
            timeline, _ = self._check(shot.shortened(shot.spare_s))
            if self._connection:
                self.playout(timeline).waveform()
        except InputError as refusal:
            raise Refused(f"'{shot.label}': {refusal}") from None
        return timeline

    def fit(self, shot: Shot) -> tuple[Shot, float]:
        """End an admitted shot's wait at the outputs' time limit. Also return the rest owed."""
        if not any(each.continuous_rms for each in self._bench.channels.values()):
            return shot, 0.0
        too_little_s, enough_s, cut_s = 0.0, shot.spare_s, 0.0
        for _ in range(_FITTING_STEPS + 1):
            try:
                self._check(shot.shortened(cut_s))
                enough_s = cut_s
            except InputError:
                too_little_s = cut_s
            if enough_s == too_little_s:
                break
            cut_s = (too_little_s + enough_s) / 2
        fitted = shot.shortened(enough_s)
        return fitted, self._check(fitted)[1]

    def playout(self, timeline: Timeline) -> Playout:
        assert self._connection is not None
        connection = self._connection
        return Playout(connection.rig, timeline, sync_pu(self._system), connection.pilots)

    def _check(self, shot: Shot) -> tuple[Timeline, float]:
        timeline = Timeline.of(self._system, shot, _CHECKED_PREFAULT_S)
        return timeline, check_limits(self._bench, timeline)


def check_scaled(connection: Connection, channels: Iterable[Channel]) -> None:
    """A real output with no scale plays a level that is neither volts nor amperes."""
    bench, kinds = connection.rig.bench, {FACTS[name].kind for name in channels}
    for name in connection.system.channels * connection.rig.source.device.needs_scale:
        if FACTS[name].kind in kinds and bench.wiring[name].scale is None:
            raise InputError(
                f"{bench.name} does not say what {name}'s output is worth at the relay, so no "
                f"level can be set on it. Add 'scale' to [channels.{name}]. Nothing was played."
            )


def check_healthy(bench: Bench, system: System) -> None:
    """A healthy system is played for as long as it takes, so no output may be overloaded by it."""
    for name, phasor in system.state().items():
        rating, level = bench.wiring[name].continuous_rms, abs(phasor) / system.ratio(name)
        if rating is not None and level > 1.001 * rating:
            raise InputError(
                f"A healthy system holds {name} at {level:.4g} {FACTS[name].unit}, over its "
                f"continuous_rms of {rating:g} in {bench.name}. Nothing was played."
            )
