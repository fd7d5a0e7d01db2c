"""The simulated relay behind real drivers: between the emulators, or on a sound card."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from drivers.channels import CHANNELS, VOLTAGES, Channel
from drivers.interfaces import Floats, Signal
from drivers.relay import sound_card
from drivers.relay.settings import SimRelaySettings
from drivers.relay.simulated import SAMPLE_RATE_HZ
from drivers.relay.wiring import Feed, WiredModel
from hil.jobs.relay.hookup import make_sim_relay
from hil.jobs.relay.plan import Plan, load_plan

_GENERATOR_PEAK_V = 4.0
_RELAY_TABLE = """
[relay]
driver = "wired"
name = "the built-in model"
simulated = true

[relay.contact]
"""


class EmulatedRelay:
    """It is fed by the generator's outputs, and its contact is the ADC's first digital input."""

    def __init__(self, plan: Plan) -> None:
        channels = _channels(plan)
        scales = [_scale(plan, name, _GENERATOR_PEAK_V) for name in channels]
        relay = make_sim_relay(plan, SimRelaySettings(), channels, SAMPLE_RATE_HZ)
        feeds = [Feed(output, scale) for output, scale in enumerate(scales)]
        self._model = WiredModel(relay.step, feeds, SAMPLE_RATE_HZ)
        self.outputs = len(channels)
        tables = [
            _channel_table(name, scale, output, "false" if output > 1 else "1")
            for output, (name, scale) in enumerate(zip(channels, scales, strict=True), 1)
        ]
        self.bench_toml = "".join(tables) + _RELAY_TABLE + 'sense = "digital"\nbit = 0\n'

    def wire(self, terminals: Signal) -> Signal:
        def watched(true_s: Floats) -> Floats:
            self._model.follow(terminals, true_s)
            return terminals(true_s)

        self._terminals = terminals
        return watched

    def digital(self, true_s: Floats) -> NDArray[np.uint8]:
        self._model.follow(self._terminals, true_s)  # the analogue path may lag behind
        return self._model.tripped(true_s).astype(np.uint8)


def emulated_relay(plan: Path | str) -> EmulatedRelay:
    return EmulatedRelay(load_plan(plan))


def serve_on_sound_card(
    plan: Path | str, device: str, when_ready: Callable[[str], None]
) -> NoReturn:
    """Serve until interrupted, on one voltage or one current. `when_ready` gets a bench file."""
    settings = load_plan(plan)
    only_currents = settings.element and all(each.unit == "A" for each in settings.element)
    channel: Channel = "IA" if only_currents else "VA"
    scale = _scale(settings, channel, 1.0)
    relay = make_sim_relay(settings, SimRelaySettings(), (channel,), sound_card.SAMPLE_RATE_HZ)
    card = f'driver = "audio"\ndevice = {json.dumps(device)}\nlatency_s = {sound_card.LATENCY_S}\n'
    bench_toml = (
        f"[source]\n{card}\n[acquirer]\n{card}"
        + _channel_table(channel, scale, sound_card.STIMULUS, str(sound_card.ECHO))
        + _RELAY_TABLE
        + f'sense = "pilot"\noutput = {sound_card.PILOT}\ninput = {sound_card.CONTACT}\n'
    )
    sound_card.serve(relay.step, device, scale, lambda: when_ready(bench_toml))


def _channels(plan: Plan) -> tuple[Channel, ...]:
    if plan.having("21"):
        return CHANNELS
    return ("VA", "IA") if plan.having("50", "51") else ("VA",)


def _scale(plan: Plan, channel: Channel, peak: float) -> float:
    """Return a scale at which the highest level that the plan can ask for stays under `peak`."""
    if channel in VOLTAGES:
        levels = [plan.nominal_voltage_v, *(each.pickup for each in plan.having("59"))]
    else:
        levels = [2 * plan.nominal_current_a]
        levels += [each.test_current_a or 0 for each in plan.having("21")]
        levels += [e.pickup * (max(e.multiples) if e.curve else 2) for e in plan.having("50", "51")]
    return float(f"{1.5 * math.sqrt(2) * max(levels) / peak:.3g}")


def _channel_table(name: Channel, scale: float, output: int, input_: str) -> str:
    return (
        f"\n[channels.{name}]\noutput = {output}\ninput = {input_}\nscale = {scale}\n"
        "scale_tolerance_percent = 0.05\n"
    )
