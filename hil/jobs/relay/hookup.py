"""A bench opened for a relay: its contact's sensor, and the model if the relay is one."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.channels import CHANNELS, Channel
from drivers.errors import InputError
from drivers.factories import load_factory
from drivers.interfaces import Floats, Sine
from drivers.relay import settings as relays
from drivers.relay.modem_line import ModemLine, open_port
from drivers.relay.python_model import PythonRelay
from drivers.relay.simulated import SAMPLE_RATE_HZ, SimRelay
from drivers.relay.wiring import Feed, Step, WiredModel
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.settings import SimAcquirerSettings
from drivers.sim.source import SimSource
from hil.bench.file import HIGHEST_RATE_HZ, Bench
from hil.bench.rig import Rig, open_rig, with_overrides
from hil.jobs.relay.contact import ModemSensor, SampledSensor, Sensor, pilot_period
from hil.jobs.relay.plan import Plan
from hil.loop.playout import Playout

_LEAST_PILOT_RATE_HZ = 8000
_SIM_PILOT_RATE_HZ = 48_000.0


@dataclass(frozen=True)
class Hookup:
    rig: Rig
    relay: relays.RelaySettings
    contact: relays.Contact
    model: WiredModel | None
    line: ModemLine | None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return _wired(self.rig.bench)

    @property
    def simulated(self) -> bool:
        is_real = isinstance(self.relay, relays.WiredRelaySettings) and not self.relay.simulated
        return self.rig.simulated or not is_real

    @property
    def pilots(self) -> dict[int, Sine]:
        if not isinstance(self.contact, relays.PilotContact):
            return {}
        rate_hz = self.rig.acquirer.sample_rate_hz
        return {
            self.contact.output - 1: Sine(rate_hz / pilot_period(rate_hz), self.contact.level, 0)
        }

    @property
    def facts(self) -> dict[str, str]:
        match relay := self.relay:
            case relays.SimRelaySettings():
                name = "the simulated relay"
            case relays.PythonRelaySettings():
                name = f"the model {relay.factory}"
            case relays.WiredRelaySettings():
                name = relay.name + " (simulated)" * relay.simulated
        contact = self.contact
        return self.rig.facts | {
            "Relay": name,
            "Contact": f"{contact.sense}, {'opens' if contact.normally_closed else 'closes'} to "
            f"trip; deglitch {contact.deglitch_s * 1e3:g} ms, debounce "
            f"{contact.debounce_s * 1e3:g} ms",
        }

    def new_sensor(self) -> Sensor:
        """Call it just before a stream starts."""
        rate_hz = self.rig.acquirer.sample_rate_hz
        if isinstance(self.contact, relays.ModemContact):
            assert self.line is not None
            self.line.restart()
            return ModemSensor(self.line, rate_hz)
        return SampledSensor(self.contact, rate_hz)

    def feed_model(self, playout: Playout) -> None:
        """Call it before a stream is read. An output with no scale has an ideal amplifier."""
        if self.model is None:
            return
        bench, stimulus = self.rig.bench, playout.stimulus
        feeds = dict.fromkeys(CHANNELS, Feed(None))
        for name, base, level in zip(
            stimulus.channels, stimulus.bases, playout.levels, strict=True
        ):
            wiring = bench.wiring[name]
            rogowski_hz = bench.nominal_hz if wiring.rogowski else None
            feeds[name] = Feed(bench.outputs[name], wiring.scale or base / level, rogowski_hz)
        takes_all = isinstance(self.relay, relays.PythonRelaySettings)
        self.model.restart([feeds[name] for name in (CHANNELS if takes_all else self.channels)])


@contextmanager
def open_hookup(
    bench: Bench, plan: Plan, *, arm: bool, trace: Path | str | None = None, real_time: bool = False
) -> Iterator[Hookup]:
    relay = _relay_of(bench)
    contact = relay.contact or relays.LevelContact(input=max(bench.inputs.values(), default=0) + 2)
    _check_spare(bench, contact)
    bench = with_overrides(bench, nominal_hz=plan.nominal_hz)
    model, is_ideal = None, bench.source is None and bench.acquirer is None
    if not isinstance(relay, relays.WiredRelaySettings):
        step, rate_hz = _make_model(bench, plan, relay)
        model = WiredModel(step, (), rate_hz)
        bench = _sampling_at(bench, _SIM_PILOT_RATE_HZ if contact.sense == "pilot" else rate_hz)
    with ExitStack() as stack:
        rig = stack.enter_context(
            open_rig(
                bench,
                arm=arm,
                trace=trace,
                real_time=real_time,
                outputs=getattr(contact, "output", 0),
                inputs=getattr(contact, "input", 0),
                digital=contact.sense == "digital",
            )
        )
        if is_ideal:
            rig = replace(rig, warnings=())  # a faster converter needs no calibration
        if relay.contact:
            _check_sensing(rig, contact)
        line = None
        if isinstance(contact, relays.ModemContact):
            line = stack.enter_context(closing(ModemLine(open_port(contact), contact)))
        if model:
            assert isinstance(contact, relays.PilotContact | relays.LevelContact)
            _insert(model, rig, contact, is_direct=relay.contact is None)
        yield Hookup(rig, relay, contact, model, line)


def _wired(bench: Bench) -> tuple[Channel, ...]:
    return tuple(name for name in CHANNELS if name in bench.wiring)


def _relay_of(bench: Bench) -> relays.RelaySettings:
    if bench.all_simulated and isinstance(bench.relay, relays.WiredRelaySettings):
        raise InputError(
            f"{bench.name} wires a relay to simulated drivers. Add a real [source] and "
            '[acquirer], or set the relay\'s driver to "sim" or "python".'
        )
    if not bench.all_simulated and bench.relay is None:
        raise InputError(
            f"{bench.name} has no [relay], and beside real drivers none is simulated. Add one with "
            'driver = "wired", and a [relay.contact] that says how its trip contact is sensed.'
        )
    if not bench.all_simulated and not isinstance(bench.relay, relays.WiredRelaySettings):
        raise InputError(
            f'{bench.name}: no wire joins a relay model to real drivers. Set driver = "wired" in '
            "[relay], or run a model as a process of its own with: hil emulate --relay PLAN"
        )
    return bench.relay or relays.SimRelaySettings()


def _check_spare(bench: Bench, contact: relays.Contact) -> None:
    for kind, sockets in (("input", bench.inputs), ("output", bench.outputs)):
        for name, socket in sockets.items():
            if socket + 1 == getattr(contact, kind, None):
                raise InputError(
                    f"{bench.name}: the contact and {name} share {kind} {socket + 1}. "
                    f"Give the contact a spare {kind}."
                )


def _check_sensing(rig: Rig, contact: relays.Contact) -> None:
    acquirer = rig.acquirer
    is_audio = acquirer.device.unit == "FS"
    if (contact.sense == "digital" and is_audio) or (
        contact.sense == "level" and (is_audio or _is_ac_coupled(rig))
    ):
        raise InputError(
            f"{acquirer.device.name} passes no steady level, so it cannot hold a contact's state. "
            'Set sense = "pilot" in [relay.contact].'
        )
    if contact.sense == "pilot" and acquirer.sample_rate_hz < _LEAST_PILOT_RATE_HZ:
        raise InputError(
            f"{acquirer.device.name} samples at {acquirer.sample_rate_hz:g} Hz, too slowly for a "
            'pilot tone. Set sense = "level" or "digital" in [relay.contact].'
        )


def _is_ac_coupled(rig: Rig) -> bool:
    responses = rig.calibration.responses.values() if rig.calibration else ()
    stated = getattr(rig.bench.acquirer, "ac_coupling_hz", None)
    return bool(stated) or any(each.is_ac_coupled for each in responses)


def make_sim_relay(
    plan: Plan, settings: relays.SimRelaySettings, channels: tuple[Channel, ...], rate_hz: float
) -> SimRelay:
    return SimRelay(
        settings,
        [element.as_set() for element in plan.element],
        sample_rate_hz=rate_hz,
        channels=channels,
        nominal_hz=plan.nominal_hz,
        nominal_voltage_v=plan.nominal_voltage_v,
        nominal_current_a=plan.nominal_current_a,
    )


def _make_model(
    bench: Bench, plan: Plan, relay: relays.SimRelaySettings | relays.PythonRelaySettings
) -> tuple[Step, float]:
    if isinstance(relay, relays.SimRelaySettings):
        return make_sim_relay(plan, relay, _wired(bench), SAMPLE_RATE_HZ).step, SAMPLE_RATE_HZ
    rate_hz = relay.sample_rate_hz or bench.sample_rate_hz or SAMPLE_RATE_HZ
    make = load_factory(relay.factory, bench.folder)
    return PythonRelay(relay.factory, make, rate_hz).step, rate_hz


def _sampling_at(bench: Bench, rate_hz: float) -> Bench:
    """Have the simulated acquirer keep up with the contact, unless the file sets its rate."""
    acquirer = bench.acquirer or SimAcquirerSettings()
    assert isinstance(acquirer, SimAcquirerSettings)
    if acquirer.device_rate_hz or rate_hz == (bench.sample_rate_hz or HIGHEST_RATE_HZ):
        return bench
    update = {"device_rate_hz": rate_hz}
    return bench.model_copy(
        update={"acquirer": acquirer.model_copy(update=update), "sample_rate_hz": None}
    )


def _insert(model: WiredModel, rig: Rig, contact: relays.ModelContact, *, is_direct: bool) -> None:
    """Put a model's inputs on the simulated outputs, and its contact on a simulated input."""
    source, acquirer = rig.source, rig.acquirer
    assert isinstance(source, SimSource)
    assert isinstance(acquirer, SimAcquirer)
    cables = acquirer.terminals
    acquirer.direct = [contact.input - 1] * is_direct

    def terminals(true_s: Floats) -> Floats:
        model.follow(source.terminals, true_s)
        closed = model.tripped(true_s) != contact.normally_closed
        volts = cables(true_s)
        if isinstance(contact, relays.PilotContact):
            volts[contact.input - 1] = closed * source.terminals(true_s)[contact.output - 1]
        else:
            volts[contact.input - 1] = closed * 2 * contact.threshold_v
        return volts

    acquirer.terminals = terminals
