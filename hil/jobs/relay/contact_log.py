"""A timeline in play, with the changes of each contact on its time axis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from drivers.interfaces import Block
from drivers.relay.sensors import ContactFilter, Sensor
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.shot import Edge
from hil.jobs.relay.system import System
from hil.jobs.relay.timeline import Timeline
from hil.loop.guards import SilenceGuard
from hil.loop.playback import Playback, play
from hil.loop.sync.timebase import Timebase

_SYNC_PU = 0.15  # under the voltage at which relays measure frequency
_JUDGED_RANGE = 0.25  # of the acquirer's full scale: the peak against which silence is judged


def sync_pu(system: System) -> float:
    """Return a level for the sync signal that starts no element, even on a current channel."""
    pickups_pu = [
        each.pickup / system.nominal_current_a for each in system.elements if each.unit == "A"
    ]
    return min([_SYNC_PU, *(each / 2 for each in pickups_pu)])


class ContactLog:
    """It also holds the source to what it should play: a dead one would pass every no-trip shot."""

    def __init__(
        self, connection: Connection, playback: Playback, sensors: Mapping[str, Sensor]
    ) -> None:
        self.playback = playback
        self._contacts, self.sensors = connection.contacts, sensors
        self._filters = {name: ContactFilter(each) for name, each in self._contacts.items()}
        self._edges: dict[str, list[Edge]] = {}
        self._placed_by: Timebase | None = None
        acquirer, stimulus = connection.rig.acquirer, playback.playout.stimulus
        self._rate_hz, names = acquirer.sample_rate_hz, list(playback.readbacks)
        self._rows = [stimulus.channels.index(name) for name in names]
        self._inputs = [each.input for each in playback.readbacks.values()]
        self._per_unit = np.array([each.per_unit for each in playback.readbacks.values()])
        range_pu = _JUDGED_RANGE * acquirer.device.full_scale / self._per_unit
        self._silence = SilenceGuard(names, range_pu, self._rate_hz, least_share=0.5)

    def instants_s(self) -> Iterator[float]:
        """Yield, block by block, the instant of the stimulus up to which the contacts are known."""
        lag_s = max(each.lag_s for each in self._contacts.values())
        for _ in self.playback.blocks(self):
            if timebase := self.playback.timebase:
                yield float(timebase.time_s(self.playback.samples_read - 1.0)) - lag_s

    def observe(self, first: int, block: Block) -> None:
        count, playout = block.samples.shape[1], self.playback.playout
        for name, sensor in self.sensors.items():
            self._filters[name].feed(
                sensor.sense(first, block), (first + count - 1) / self._rate_hz
            )
        if timebase := self.playback.timebase:
            time_s = timebase.time_s(first + np.arange(count, dtype=float))
            playing = slice(*np.searchsorted(time_s, [0, playout.duration_s]))
            heard = block.samples[self._inputs, playing] / self._per_unit[:, None]
            self._silence.check(heard, playout.stimulus.render(time_s[playing])[self._rows])

    def edges(self, contact: str) -> list[Edge]:
        """Return a contact's changes so far. The source's clock is not in their uncertainty."""
        timebase, at_rest = self.playback.timebase, self._contacts[contact].normally_closed
        assert timebase is not None
        if timebase is not self._placed_by:  # it has been refined
            self._placed_by, self._edges = timebase, {}
        edges = self._edges.setdefault(contact, [])
        if fresh := self._filters[contact].changes[len(edges) :]:
            times_s = timebase.time_s(self._rate_hz * np.array([each.time_s for each in fresh]))
            sync_s = timebase.uncertainty(max(times_s[-1], 0.0))
            edges += [
                Edge(
                    time_s=at_s,
                    tripped=each.closed != at_rest,
                    uncertainty_s=each.uncertainty_s + sync_s,
                )
                for at_s, each in zip(times_s.tolist(), fresh, strict=True)
            ]
        return edges

    def forget(self) -> None:
        """Keep only what says that a contact is not at rest."""
        for name, each in self._filters.items():
            del each.changes[: len(each.changes) // 2 * 2]
            self._edges.pop(name, None)


@contextmanager
def logging_contacts(connection: Connection, timeline: Timeline) -> Iterator[ContactLog]:
    """Play a timeline to the relay. Leaving the block switches the outputs off."""
    sensors = {}

    def get_ready() -> None:
        timeline.rewind()
        sensors.update({name: new() for name, new in connection.new_sensors.items()})

    level_pu, pilots = sync_pu(connection.system), connection.pilots
    with play(
        connection.rig, timeline, sync_pu=level_pu, pilots=pilots, once_loaded=get_ready
    ) as playback:
        connection.feed_model(playback.playout)
        yield ContactLog(connection, playback, sensors)
