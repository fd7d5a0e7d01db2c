"""A stimulus in play, with the contact's changes on its time axis."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drivers.interfaces import Block
from hil.bench.limits import Stimulus
from hil.jobs.relay.contact import ContactFilter, Sensor
from hil.jobs.relay.hookup import Hookup
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Edge
from hil.jobs.relay.timeline import Timeline
from hil.loop.guards import SilenceGuard
from hil.loop.playback import Playback, play
from hil.loop.sync.timebase import Timebase

_MARKER_PU = 0.15  # under the voltage at which relays measure frequency


def sync_for(plan: Plan) -> float:
    """Return markers at a level that starts no element, even on a current channel."""
    pickups_pu = [each.pickup / plan.nominal_current_a for each in plan.having("50", "51")]
    return min([_MARKER_PU, *(each / 2 for each in pickups_pu)])


class Watch:
    def __init__(self, hookup: Hookup, playback: Playback, sensor: Sensor) -> None:
        self.playback = playback
        self._edges: list[Edge] = []
        self._placed_by: Timebase | None = None
        self._hookup, self._sensor = hookup, sensor
        self._filter = ContactFilter(hookup.contact)
        stimulus, names = playback.playout.stimulus, list(playback.readbacks)
        self._rows = [stimulus.channels.index(name) for name in names]
        rate_hz = hookup.rig.acquirer.sample_rate_hz
        self._silence = SilenceGuard(names, stimulus.peaks_pu[self._rows], rate_hz, least_share=0.5)

    def instants_s(self) -> Iterator[float]:
        """Yield, block by block, the instant of the stimulus up to which the contact is known."""
        rate_hz = self._hookup.rig.acquirer.sample_rate_hz
        for first, block in self.playback.blocks():
            last = first + block.samples.shape[1] - 1
            self._filter.feed(self._sensor.sense(first, block), last / rate_hz)
            if timebase := self.playback.timebase:
                self._check_heard(first, block)
                yield float(timebase.time_s(float(last))) - self._lag_s

    @property
    def edges(self) -> list[Edge]:
        """The contact's changes so far. The source's clock is not in their uncertainty."""
        timebase, at_rest = self.playback.timebase, self._hookup.contact.normally_closed
        assert timebase is not None
        if timebase is not self._placed_by:  # a closing marker has refined it
            self._placed_by, self._edges = timebase, []
        for change in self._filter.changes[len(self._edges) :]:
            time_s = timebase.time_s(change.time_s * timebase.sample_rate_hz)
            uncertainty_s = change.uncertainty_s + timebase.uncertainty(max(time_s, 0.0))
            tripped = change.closed != at_rest
            self._edges.append(Edge(time_s=time_s, tripped=tripped, uncertainty_s=uncertainty_s))
        return self._edges

    @property
    def _lag_s(self) -> float:
        contact = self._hookup.contact
        return contact.deglitch_s + getattr(contact, "latency_s", 0.0)

    def _check_heard(self, first: int, block: Block) -> None:
        """A source that falls silent would pass every no-trip shot."""
        playback, stimulus = self.playback, self.playback.playout.stimulus
        if playback.timebase is None:
            return
        time_s = playback.timebase.time_s(first + np.arange(block.samples.shape[1], dtype=float))
        playing = (time_s >= 0) & (time_s < playback.playout.duration_s)
        heard = [block.samples[p.input, playing] / p.per_unit for p in playback.readbacks.values()]
        played = stimulus.render(time_s[playing])[self._rows]
        self._silence.check(np.array(heard), played)


@contextmanager
def watch(hookup: Hookup, plan: Plan, stimulus: Stimulus) -> Iterator[Watch]:
    """Play a stimulus to the relay. Leaving the block switches the outputs off."""
    sensors = []

    def get_ready() -> None:
        if isinstance(stimulus, Timeline):
            stimulus.rewind()
        sensors.append(hookup.new_sensor())

    with play(
        hookup.rig, stimulus, sync_pu=sync_for(plan), pilots=hookup.pilots, once_loaded=get_ready
    ) as playback:
        hookup.feed_model(playback.playout)
        yield Watch(hookup, playback, sensors[0])
