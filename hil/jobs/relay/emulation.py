"""The simulated relay behind real drivers: between the emulators, or on a sound card."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from drivers.channels import FACTS, VOLTAGES, Channel
from drivers.interfaces import Floats, Signal
from drivers.relay import sound_card
from drivers.relay.settings import SimRelaySettings
from drivers.relay.simulated import SAMPLE_RATE_HZ
from drivers.relay.wiring import Feed, WiredModel
from hil.bench.file import Bench
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.connection import as_wired
from hil.jobs.relay.dry_run import highest_rms
from hil.jobs.relay.injection import Accuracy
from hil.jobs.relay.model import make_sim_relay
from hil.jobs.relay.plan import Plan, load_plan
from hil.jobs.relay.preflight import steps_of
from hil.jobs.relay.rehearsal import Rehearsal

_GENERATOR_PEAK_V = 4.0
_RELAY_TABLE = """
[relay]
driver = "wired"
name = "the built-in model"
simulated = true

[relay.contact]
"""


class EmulatedRelay:
    """It is fed by the generator's outputs, and its contacts are the ADC's digital inputs."""

    def __init__(self, plan: Plan) -> None:
        levels = {VOLTAGES[0]: plan.base(VOLTAGES[0])} | _highest_rms(plan)
        channels, scales = (
            tuple(levels),
            [_scale(each, _GENERATOR_PEAK_V) for each in levels.values()],
        )
        relay = make_sim_relay(plan, SimRelaySettings(), channels, SAMPLE_RATE_HZ)
        feeds = [Feed(output, scale) for output, scale in enumerate(scales)]
        self._model = WiredModel(relay.contacts, feeds, SAMPLE_RATE_HZ)
        self.outputs, self._contacts = len(channels), plan.contacts
        tables = [
            _channel_table(name, scale, output, "false" if output > 1 else "1")
            for output, (name, scale) in enumerate(zip(channels, scales, strict=True), 1)
        ]
        self.bench_toml = (
            "".join(tables)
            + _RELAY_TABLE
            + "".join(
                (f'\n[relay.contacts."{name}"]\n' if bit else "")
                + f'sense = "digital"\nbit = {bit}\n'
                for bit, name in enumerate(self._contacts)
            )
        )

    def wire(self, terminals: Signal) -> Signal:
        def watched(true_s: Floats) -> Floats:
            self._model.follow(terminals, true_s)
            return terminals(true_s)

        self._terminals = terminals
        return watched

    def digital(self, true_s: Floats) -> NDArray[np.uint8]:
        self._model.follow(self._terminals, true_s)  # the analogue path may lag behind
        bits = [self._model.tripped(name, true_s) << k for k, name in enumerate(self._contacts)]
        return np.sum(bits, axis=0).astype(np.uint8)


def emulated_relay(plan: Path | str) -> EmulatedRelay:
    return EmulatedRelay(load_plan(plan))


def serve_on_sound_card(
    plan: Path | str, device: str, when_ready: Callable[[str], None]
) -> NoReturn:
    """Serve until interrupted, on one voltage or one current. `when_ready` gets a bench file."""
    settings = load_plan(plan)
    channel, highest = next(iter(_highest_rms(settings).items()))
    scale = _scale(highest, 1.0)
    relay = make_sim_relay(settings, SimRelaySettings(), (channel,), sound_card.SAMPLE_RATE_HZ)
    card = f'driver = "audio"\ndevice = {json.dumps(device)}\nlatency_s = {sound_card.LATENCY_S}\n'
    bench_toml = (
        f"[source]\n{card}\n[acquirer]\n{card}"
        + _channel_table(channel, scale, sound_card.STIMULUS, str(sound_card.ECHO))
        + _RELAY_TABLE
        + f'sense = "pilot"\noutput = {sound_card.PILOT}\ninput = {sound_card.CONTACT}\n'
    )
    sound_card.serve(relay.contacts, device, scale, lambda: when_ready(bench_toml))


def _highest_rms(plan: Plan) -> dict[Channel, float]:
    """Return the channels that a plan needs, each with the highest level of its kind."""
    system = plan.system(plan.channels)
    wired = as_wired(Bench(), plan)
    shots = Rehearsal(
        plan, system, Accuracy(), Admission(wired, system), live=True, has_start=False, dead=True
    ).run(steps_of(plan))
    needed, highest = {name for each in shots for name in each.shot.needs}, highest_rms(shots)
    return {
        name: max(
            level for other, level in highest.items() if FACTS[other].kind == FACTS[name].kind
        )
        for name in plan.channels
        if name in needed
    }


def _scale(rms: float, peak: float) -> float:
    """Return a scale at which that level, and a search beyond it, stay under `peak`."""
    return float(f"{1.5 * math.sqrt(2) * rms / peak:.3g}")


def _channel_table(name: Channel, scale: float, output: int, input_: str) -> str:
    return (
        f"\n[channels.{name}]\noutput = {output}\ninput = {input_}\nscale = {scale}\n"
        "scale_tolerance_percent = 0.05\n"
    )
