"""Listening to a network, to learn what a bench file must say. Nothing is sent."""

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field

from drivers.iec61850 import frames, goose
from drivers.iec61850 import sampled_values as sv
from drivers.iec61850.frames import FrameError, Header, address_text
from drivers.iec61850.port import Arrival, Port

_MOST_LISTED = 1000
_TICK_S = 0.02
_USUAL_RATES_HZ = (4000, 4800, 5760, 12800, 14400, 15360, 96000)

Table = dict[str, str | int | bool]


@dataclass(frozen=True)
class Publisher:
    name: str
    detail: str
    table: Table  # the keys of a bench file that would match it
    members: tuple[str, ...]


@dataclass
class _Stream:
    header: Header
    samples: list[sv.Sample]  # of its latest frame
    first_s: float
    last_s: float
    advance: int = 0  # of smpCnt, over those times
    highest: int = 0  # smpCnt
    has_wrapped: bool = False


@dataclass
class Survey:
    interface: str
    _streams: dict[tuple[str, bytes], _Stream] = field(default_factory=dict)
    _messages: dict[tuple[str, bytes], goose.Message] = field(default_factory=dict)
    _refused: Counter[str] = field(default_factory=Counter)

    def take(self, arrival: Arrival, ether_type: int) -> None:
        if len(self._streams) + len(self._messages) + len(self._refused) >= _MOST_LISTED:
            return
        try:
            if ether_type == frames.GOOSE:
                message = goose.decode(arrival.frame)
                self._messages[message.control_block, message.header.source] = message
            else:
                self._follow(*sv.decode(arrival.frame), arrival.at_s)
        except FrameError as error:
            self._refused[f"from {address_text(arrival.frame[6:12])}: {error}"] += 1

    def _follow(self, header: Header, samples: list[sv.Sample], at_s: float) -> None:
        key, number = (samples[0].sv_id, header.source), samples[-1].number
        stream = self._streams.setdefault(key, _Stream(header, samples, at_s, at_s))
        step = number - stream.samples[-1].number
        stream.highest, stream.has_wrapped = (
            max(stream.highest, number),
            stream.has_wrapped or step < 0,
        )
        stream.advance += step if step >= 0 else step + stream.highest + 1
        stream.samples, stream.last_s = samples, at_s

    @property
    def streams(self) -> list[Publisher]:
        return [self._stream(each) for _, each in sorted(self._streams.items())]

    @property
    def control_blocks(self) -> list[Publisher]:
        return [self._control_block(each) for _, each in sorted(self._messages.items())]

    @property
    def problems(self) -> list[str]:
        return [
            f"{count} of the frames were refused, {why}." for why, count in self._refused.items()
        ]

    def _stream(self, stream: _Stream) -> Publisher:
        header, sample, per_frame = stream.header, stream.samples[0], len(stream.samples)
        sync = sv.SYNCS[sample.sync] if sample.sync < len(sv.SYNCS) else "local"  # a clock's number
        table: Table = {
            "driver": "sampled-values",
            "interface": self.interface,
            "sv_id": sample.sv_id,
            "destination": address_text(header.destination),
            "app_id": header.app_id,
            "conf_rev": sample.conf_rev,
            "sync": sync,
        }
        if header.vlan_tag is not None:
            table |= {"vlan_id": header.vlan_tag & 0xFFF, "vlan_priority": header.vlan_tag >> 13}
        for name, profile in sv.PROFILES.items():
            if profile.samples_per_frame == per_frame:
                table["profile"] = name
        rate = f"{_rate_hz(stream)} samples a second, " if stream.advance else ""
        detail = f"{rate}{per_frame} in a frame, confRev {sample.conf_rev}, sync {sync}"
        is_usual = sample.members == len(sv.MEMBERS)
        members = sv.MEMBERS if is_usual else ("value and quality",) * sample.members
        return Publisher(sample.sv_id, f"{detail}, {_addressing(header)}", table, members)

    def _control_block(self, message: goose.Message) -> Publisher:
        flags = ", needs commissioning" * message.needs_commissioning
        header = message.header._replace(simulation=message.simulation)
        return Publisher(
            message.control_block,
            f"data set {message.data_set}, confRev {message.conf_rev}, time to live "
            f"{message.time_to_live_s:g} s, {_addressing(header)}{flags}",
            {"sense": "goose", "interface": self.interface, "control_block": message.control_block},
            tuple(map(str, message.members)),
        )


def _rate_hz(stream: _Stream) -> int:
    """The count's wrapping shows it exactly. Failing that, the times of arrival do roughly."""
    if stream.has_wrapped and stream.highest + 1 in _USUAL_RATES_HZ:
        return stream.highest + 1
    measured_hz = stream.advance / max(stream.last_s - stream.first_s, 1e-6)
    usual_hz = min(_USUAL_RATES_HZ, key=lambda each: abs(each - measured_hz))
    return usual_hz if abs(measured_hz / usual_hz - 1) < 0.03 else round(measured_hz)


def _addressing(header: Header) -> str:
    tag = header.vlan_tag
    return (
        f"APPID 0x{header.app_id:04X}, from {address_text(header.source)} to "
        f"{address_text(header.destination)}"
        + ("" if tag is None else f", VLAN {tag & 0xFFF} at priority {tag >> 13}")
        + ", simulated" * header.simulation
    )


def survey(interface: str, duration_s: float) -> Survey:
    found = Survey(interface)
    with (
        closing(Port(interface, frames.GOOSE)) as events,
        closing(Port(interface, frames.SAMPLED_VALUES)) as samples,
    ):
        until_s = time.monotonic() + duration_s
        while time.monotonic() < until_s:
            time.sleep(_TICK_S)
            for ether_type, port in ((frames.GOOSE, events), (frames.SAMPLED_VALUES, samples)):
                for arrival in port.waiting():
                    found.take(arrival, ether_type)
    return found
