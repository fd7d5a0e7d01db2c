"""Refusing a plan that is beyond the bench, before anything plays."""

import itertools
from collections.abc import Iterator, Sequence

from drivers.channels import Channel
from drivers.errors import InputError
from hil.jobs.relay.hookup import Hookup
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.sequencer import Sequencer
from hil.jobs.relay.shot import Shot, ShotRecord
from hil.jobs.relay.tester import Accuracy, Step


class _Rehearsal:
    """A `Tester` whose relay never trips, which brings out each shot at its longest."""

    def __init__(self, hookup: Hookup, sequencer: Sequencer) -> None:
        self.accuracy, self.channels = Accuracy.of(hookup.rig), hookup.channels
        self.live = hookup.rig.source.live
        self.shots: list[Shot] = []
        self._sequencer = sequencer

    def play(self, shot: Shot) -> ShotRecord:
        self._sequencer.admit(shot)
        self.shots.append(shot)
        bounds_s = itertools.accumulate((state.duration_s for state in shot.states), initial=0.0)
        return ShotRecord(number=0, label=shot.label, bounds_s=tuple(bounds_s), edges=())

    def attempt(self, shot: Shot) -> None:
        return None


def check_playable(hookup: Hookup, plan: Plan, steps: Sequence[Step]) -> None:
    sequencer = Sequencer(hookup, plan)
    rehearsal = _Rehearsal(hookup, sequencer)
    for step in steps:
        list(step(rehearsal))
    check_scaled(
        hookup,
        [*_levels_set_by(plan), *(n for s in rehearsal.shots if s.recording for n in s.needs)],
    )
    if not rehearsal.live:
        # An upload is slow, so only the shot that needs most memory of each kind is tried.
        for _, shots in itertools.groupby(sorted(rehearsal.shots, key=_is_wide), _is_wide):
            sequencer.load(sequencer.fit(max(shots, key=_least_duration_s)))


def check_scaled(hookup: Hookup, channels: Sequence[Channel]) -> None:
    """A real output with no scale plays a level that is neither volts nor amperes."""
    bench, kinds = hookup.rig.bench, {name[0] for name in channels}
    for name in hookup.channels:
        if (
            name[0] in kinds
            and bench.wiring[name].scale is None
            and hookup.rig.source.device.needs_scale
        ):
            raise InputError(
                f"{bench.name} does not say what {name}'s output is worth at the relay, so no "
                f"level can be set on it. Add 'scale' to [channels.{name}]. Nothing was played."
            )


def _levels_set_by(plan: Plan) -> Iterator[Channel]:
    states = [state for sequence in plan.sequence for state in sequence.state]
    if plan.having("27", "59", "21") or any(state.voltage_v is not None for state in states):
        yield "VA"
    if plan.having("50", "51", "21") or any(state.current_a for state in states):
        yield "IA"
    yield from (name for state in states for name in state.phasors)


def _is_wide(shot: Shot) -> bool:
    has_harmonics = any(each.harmonics for state in shot.states for each in state.segments)
    return has_harmonics or shot.recording is not None


def _least_duration_s(shot: Shot) -> float:
    return sum(state.duration_s for state in shot.states) - shot.spare_s
