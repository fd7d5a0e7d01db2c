"""Shots on a source that plays each one whole. Its outputs are dead between them."""

from collections import deque

from drivers.channels import FACTS
from drivers.errors import InputError
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.contact_log import logging_contacts
from hil.jobs.relay.lapses import Lapses
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.sequencer import Sequencer, Show, answered, traced
from hil.jobs.relay.shot import Shot, ShotRecord
from hil.jobs.relay.testset import Refused
from hil.jobs.relay.timeline import Timeline


class StoredSequencer(Sequencer):
    def __init__(self, connection: Connection, plan: Plan, admission: Admission) -> None:
        super().__init__(connection, plan, admission)
        self.prefault_s = plan.prefault_s  # at least
        self._name = connection.rig.source.device.name
        self.warnings[
            f"{self._name} plays each shot whole, so the relay sees dead outputs between shots. "
            "An undervoltage element trips on them, and a reconnection delay is waited out in "
            "every pre-fault. A sound card, or Sampled Values, would keep the system healthy."
        ] = None

    def load(self, shot: Shot) -> tuple[Shot, Timeline]:
        """Return as much of a shot as the source's memory takes, or refuse it."""
        self._admission.admit(shot)
        shot, _ = self._admission.fit(shot)
        least_s = least_prefault_s(self._plan, shot)
        wanted_s = max(least_s, self.prefault_s, shot.prefault_s)
        for prefault_s, share in dict.fromkeys(
            [
                (wanted_s, 0),
                ((wanted_s + least_s) / 2, 0),
                (least_s, 0),
                *((least_s, k) for k in (0.5, 0.8, 1)),
            ]
        ):
            shorter = shot.shortened(share * shot.spare_s)
            timeline = Timeline.of(self._connection.system, shorter, prefault_s)
            try:
                self._connection.rig.source.load(self._admission.playout(timeline).waveform())
            except InputError as error:
                refusal = error
                continue
            if prefault_s < wanted_s:
                self.warnings[
                    f"{self._name} has no room for a pre-fault of {wanted_s:g} s, so a relay that "
                    "switches on to a fault, or suspects a blown fuse, may not have settled."
                ] = None
            return shorter, timeline
        raise Refused(f"'{shot.label}': {refusal}")

    def play(self, shot: Shot, number: int, show: Show) -> ShotRecord:
        shot, timeline = self.load(shot)
        end_s = timeline.bounds_s[-1]
        with logging_contacts(self._connection, timeline) as log:
            instants_s = log.instants_s()
            for now_s in instants_s:
                show(self._moment(timeline, log, now_s, timeline.bounds_s[0]))
                ended = answered(shot, timeline.bounds_s, log, now_s)
                if now_s >= end_s:
                    deque(instants_s, maxlen=0)  # its closing sync shows that no samples slipped
                elif ended and now_s >= ended[1]:
                    end_s = now_s  # it still plays a fault, and is switched off instead
                    break
            record = self._record(shot, number, [min(t, end_s) for t in timeline.bounds_s], log)
            self.signal_time_s += (
                log.playback.samples_read / self._connection.rig.acquirer.sample_rate_hz
            )
        lapses = Lapses(log)
        lapses.confirm_after_stream(end_s)
        self.warnings.update(dict.fromkeys(lapses.warnings))
        # What the contacts do once the outputs are dead says nothing of the shot.
        contacts = {k: tuple(e for e in v if e.time_s < end_s) for k, v in record.contacts.items()}
        edges = tuple(each for each in record.edges if each.time_s < end_s)
        return traced(
            record.model_copy(update={"edges": edges, "contacts": contacts}), shot, timeline
        )


def least_prefault_s(plan: Plan, shot: Shot) -> float:
    """A curve's timer must run back from the last shot, and a relay must reconnect."""
    has_current = any(not FACTS[name].is_voltage for name in shot.needs)
    reset_s = max((each.reset_wait_s for each in plan.element), default=0.0)
    return plan.prefault_s + reset_s * has_current + 1.1 * (plan.reconnect_s or 0)
