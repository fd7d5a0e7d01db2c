"""A bench opened for a relay: its contacts' sensors, and the model if the relay is one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.channels import Channel
from drivers.errors import InputError, suggest
from drivers.factories import load_factory
from drivers.interfaces import Floats, Sine
from drivers.relay import settings as relays
from drivers.relay.contacts import ContactSettings, LevelContact, PilotContact, Sensing
from drivers.relay.python_model import PythonRelay
from drivers.relay.sensors import Sensor
from drivers.relay.settings import START, TRIP
from drivers.relay.simulated import SAMPLE_RATE_HZ
from drivers.relay.wiring import Feed, WiredModel
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.settings import SimAcquirerSettings
from drivers.sim.source import SimSource
from hil.bench.file import HIGHEST_RATE_HZ, Bench, Wiring
from hil.bench.rig import Rig, open_rig, with_overrides
from hil.jobs.relay.injection import Accuracy
from hil.jobs.relay.model import make_sim_relay
from hil.jobs.relay.plan import Plan, ratio_of
from hil.jobs.relay.system import System
from hil.loop.playout import Playout

_SIM_PILOT_RATE_HZ = 48_000.0


@dataclass(frozen=True)
class Model:
    name: str
    wired: WiredModel
    channels: tuple[Channel, ...]  # the rows of the blocks that it takes


@dataclass(frozen=True)
class Connection:
    rig: Rig
    system: System
    relay: relays.RelaySettings
    contacts: Mapping[str, ContactSettings]
    new_sensors: Mapping[str, Callable[[], Sensor]]
    model: Model | None

    @property
    def simulated(self) -> bool:
        is_real = isinstance(self.relay, relays.WiredRelaySettings) and not self.relay.simulated
        return self.rig.simulated or not is_real

    @property
    def accuracy(self) -> Accuracy:
        levels = {n: self.rig.scale_tolerance_percent(n) / 100 for n in self.rig.bench.wiring}
        return Accuracy(self.rig.clock_tolerance_ppm * 1e-6, levels)

    @property
    def pilots(self) -> dict[int, Sine]:
        rate_hz = self.rig.acquirer.sample_rate_hz
        return {k: v for each in self.contacts.values() for k, v in each.pilots(rate_hz).items()}

    def has(self, contact: str) -> bool:
        """A model shows which contacts it has only by returning them."""
        return contact in (self.model.wired.contacts if self.model else self.contacts)

    @property
    def facts(self) -> dict[str, str]:
        name = self.model.name if self.model else ""
        if isinstance(self.relay, relays.WiredRelaySettings):
            name = self.relay.name + " (simulated)" * self.relay.simulated
        return (
            self.rig.facts
            | {"Relay": name}
            | {
                "Contact" + f" '{key}'" * (key != TRIP): f"{each.sense}, "
                f"{'opens' if each.normally_closed else 'closes'} to "
                f"{'trip' if key == TRIP else 'operate'}; "
                f"deglitch {each.deglitch_s * 1e3:g} ms, debounce {each.debounce_s * 1e3:g} ms"
                for key, each in self.contacts.items()
                if key == TRIP or self.has(key)
            }
        )

    def feed_model(self, playout: Playout) -> None:
        """Call it before a stream is read. An output with no scale has an ideal amplifier."""
        if self.model is None:
            return
        bench, stimulus, feeds = self.rig.bench, playout.stimulus, {}
        for name, base, level in zip(
            stimulus.channels, stimulus.bases, playout.levels, strict=True
        ):
            wiring = bench.wiring[name]
            rogowski_hz = bench.nominal_hz if wiring.rogowski else None
            feeds[name] = Feed(bench.outputs[name], wiring.scale or base / level, rogowski_hz)
        self.model.wired.restart([feeds.get(name, Feed(None)) for name in self.model.channels])


def as_wired(bench: Bench, plan: Plan) -> Bench:
    """Return the bench at the plan's frequency and ratios. A simulated one gains its channels."""
    bench = with_overrides(bench, nominal_hz=plan.nominal_hz)
    if bench.source:
        stated = plan.model_dump(include={"ct_ratio", "vt_ratio"}, exclude_none=True)
        ratios = {key: ratio_of(written) for key, written in stated.items()}
        bench = bench.model_copy(update={"source": bench.source.for_plan(plan.channels, ratios)})
    if (
        bench.channels
        or not bench.acquirer_driver.in_process
        or set(plan.channels) <= set(bench.wiring)
    ):
        return bench
    return bench.model_copy(update={"channels": dict.fromkeys(plan.channels, Wiring())})


@contextmanager
def connect(
    bench: Bench, plan: Plan, *, arm: bool, trace: Path | str | None = None, real_time: bool = False
) -> Iterator[Connection]:
    relay, bench = _relay_of(bench), as_wired(bench, plan)
    contacts, system = _contacts(bench, plan, relay), plan.system(bench.wiring)
    is_ideal, model = bench.source is None and bench.acquirer is None, None
    if not isinstance(relay, relays.WiredRelaySettings):
        model, rate_hz = _make_model(bench, plan, relay, system)
        has_pilot = any(isinstance(each, PilotContact) for each in contacts.values())
        bench = _sampling_at(bench, _SIM_PILOT_RATE_HZ if has_pilot else rate_hz)
    terminals = [each.terminals for each in contacts.values()]
    with ExitStack() as stack:
        rig = stack.enter_context(
            open_rig(
                bench,
                arm=arm,
                trace=trace,
                real_time=real_time,
                outputs=max(each.get("output", 0) for each in terminals),
                inputs=max(each.get("input", 0) for each in terminals),
                digital=any("digital input" in each for each in terminals),
            )
        )
        if is_ideal:
            rig = replace(rig, warnings=())  # a faster converter needs no calibration
        responses = rig.calibration.responses.values() if rig.calibration else ()
        ac_coupled = rig.acquirer.device.ac_coupled or any(r.is_ac_coupled for r in responses)
        sensing = Sensing(rig.acquirer, ac_coupled, stack)
        direct = replace(sensing, ac_coupled=False)  # where a model's contact has no table
        sensors = {k: v.open(sensing if k in relay.sensed else direct) for k, v in contacts.items()}
        if model:
            _insert(model.wired, rig, contacts, relay)
        yield Connection(rig, system, relay, contacts, sensors, model)


def _relay_of(bench: Bench) -> relays.RelaySettings:
    relay = bench.relay or relays.SimRelaySettings()
    if relay.in_process == bench.acquirer_driver.in_process:
        return relay
    if not relay.in_process:
        raise InputError(
            f"{bench.name} wires a relay to simulated drivers. Add a real [source] and "
            '[acquirer], or set the relay\'s driver to "sim" or "python".'
        )
    if bench.relay is None:
        raise InputError(
            f"{bench.name} has no [relay], and beside real drivers none is simulated. Add one with "
            'driver = "wired", and a [relay.contact] that says how its trip contact is sensed.'
        )
    raise InputError(
        f'{bench.name}: no wire joins a relay model to real drivers. Set driver = "wired" in '
        "[relay], or run a model as a process of its own with: hil emulate --relay PLAN"
    )


def _contacts(bench: Bench, plan: Plan, relay: relays.RelaySettings) -> dict[str, ContactSettings]:
    """Return the plan's contacts and any start contact, each on terminals of its own."""
    taken = {("input", row + 1): name for name, row in bench.inputs.items()}
    taken |= {("output", row + 1): name for name, row in bench.outputs.items()}
    for name, contact in relay.sensed.items():
        words = "the contact" + f" '{name}'" * (name != TRIP)
        for kind, number in contact.terminals.items():
            if (kind, number) in taken:
                raise InputError(
                    f"{bench.name}: {words} and {taken[kind, number]} share {kind} {number}. "
                    f"Give the contact a spare {kind}."
                )
            if kind != "output":  # one pilot can go through several contacts
                taken[kind, number] = words
    spare = max((number for kind, number in taken if kind == "input"), default=0)
    contacts = {}
    for name in dict.fromkeys((*plan.contacts, START)):
        if name in relay.sensed:
            contacts[name] = relay.sensed[name]
        elif relay.in_process:
            contacts[name] = LevelContact(input=(spare := spare + 1))
        elif name in plan.contacts:
            raise InputError(
                f"The plan watches a contact '{name}', and {bench.name} does not say how it is "
                f"sensed. Add a [relay.contacts.{name}] table. {suggest(name, relay.sensed)}"
            )
    return contacts


def _make_model(
    bench: Bench,
    plan: Plan,
    relay: relays.SimRelaySettings | relays.PythonRelaySettings,
    system: System,
) -> tuple[Model, float]:
    if isinstance(relay, relays.SimRelaySettings):
        simulated = make_sim_relay(plan, relay, system.channels, SAMPLE_RATE_HZ)
        wired = WiredModel(simulated.contacts, (), SAMPLE_RATE_HZ)
        return Model("the simulated relay", wired, system.channels), SAMPLE_RATE_HZ
    rate_hz = relay.sample_rate_hz or bench.sample_rate_hz or SAMPLE_RATE_HZ
    make = load_factory(relay.factory, bench.folder)
    users = PythonRelay(relay.factory, make, rate_hz, plan.channels, plan.contacts)
    return Model(
        f"the model {relay.factory}", WiredModel(users.contacts, (), rate_hz), plan.channels
    ), rate_hz


def _sampling_at(bench: Bench, rate_hz: float) -> Bench:
    """Have the simulated acquirer keep up with the contact, unless the file sets its rate."""
    acquirer = bench.acquirer_driver
    assert isinstance(acquirer, SimAcquirerSettings)
    if acquirer.device_rate_hz or rate_hz == (bench.sample_rate_hz or HIGHEST_RATE_HZ):
        return bench
    update = {"device_rate_hz": rate_hz}
    return bench.model_copy(
        update={"acquirer": acquirer.model_copy(update=update), "sample_rate_hz": None}
    )


def _insert(
    model: WiredModel,
    rig: Rig,
    contacts: Mapping[str, ContactSettings],
    relay: relays.RelaySettings,
) -> None:
    """Put a model's inputs on the simulated outputs, and its contacts on simulated inputs."""
    source, acquirer = rig.source, rig.acquirer
    assert isinstance(source, SimSource)
    assert isinstance(acquirer, SimAcquirer)
    cables = acquirer.terminals
    acquirer.direct = [
        v.terminals["input"] - 1 for k, v in contacts.items() if k not in relay.sensed
    ]

    def terminals(true_s: Floats) -> Floats:
        model.follow(source.terminals, true_s)
        volts = cables(true_s)
        for name, contact in contacts.items():
            closed = model.tripped(name, true_s) != contact.normally_closed
            if isinstance(contact, PilotContact):
                volts[contact.input - 1] = closed * source.terminals(true_s)[contact.output - 1]
            elif isinstance(contact, LevelContact):
                volts[contact.input - 1] = closed * 2 * contact.threshold_v
        return volts

    acquirer.terminals = terminals
