"""Standing in for a relay on a process bus, at one end of a virtual cable."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from drivers.channels import FACTS
from drivers.emulators.digital_relay import CONTROL_BLOCK, DigitalRelay
from drivers.errors import BenchError, InputError
from drivers.relay.settings import TRIP, SimRelaySettings
from drivers.relay.simulated import SAMPLE_RATE_HZ
from hil.jobs.relay.model import make_sim_relay
from hil.jobs.relay.plan import load_plan, ratio_of

_MAKE_A_PAIR = (
    "Make a pair with: ip link add bench0 type veth peer name relay0 && ip link set bench0 up && "
    "ip link set relay0 up"
)


def serve_on_interface(
    plan: Path | str, interface: str, max_lateness_s: float, when_ready: Callable[[str], None]
) -> NoReturn:
    """Serve until interrupted. `when_ready` gets a bench file for the cable's other end."""
    if not 0 < max_lateness_s <= 0.1:
        raise InputError(f"--max-lateness is above 0 and up to 0.1 s, not {max_lateness_s:g}.")
    settings, peer = load_plan(plan), _other_end(interface)
    electronic = SimRelaySettings(contact_delay_s=0.0, bounce_s=0.0)
    ratios = {"voltage": ratio_of(settings.vt_ratio), "current": ratio_of(settings.ct_ratio)}
    relay = DigitalRelay(
        lambda: make_sim_relay(settings, electronic, settings.channels, SAMPLE_RATE_HZ),
        {name: ratios[FACTS[name].kind] for name in settings.channels},
        settings.contacts,
        settings.nominal_hz,
        max_lateness_s,
    )
    port = f"interface = {json.dumps(peer)}\n"
    text = f'nominal_hz = {settings.nominal_hz:g}\n\n[source]\ndriver = "sampled-values"\n{port}'
    for key, sv_id in zip(("sv_id", "second_sv_id"), relay.sv_ids, strict=False):
        text += f'{key} = "{sv_id}"\n'
    text += f"max_lateness_s = {max_lateness_s!r}\n"
    if settings.ct_ratio is None and settings.vt_ratio is None:
        text += "ct_ratio = 1\nvt_ratio = 1\n"
    text += '\n[relay]\ndriver = "wired"\nname = "the built-in model"\nsimulated = true\n'
    for place, name in enumerate(settings.contacts):
        table = "relay.contact" if name == TRIP else f'relay.contacts."{name}"'
        text += f'\n[{table}]\nsense = "goose"\n{port}control_block = "{CONTROL_BLOCK}"\n'
        text += f"member = {2 * place + 1}\n"
    relay.serve(interface, lambda: when_ready(text))


def _other_end(interface: str) -> str:
    """The emulator publishes trips, so it serves only where they can reach no real network."""
    links = _links()
    if interface not in links:
        raise InputError(f"There is no network interface '{interface}'. {_MAKE_A_PAIR}")
    ends = [links[interface], links.get(links[interface].get("link", ""), {})]
    if any(end.get("linkinfo", {}).get("info_kind") != "veth" or "master" in end for end in ends):
        raise InputError(
            "The emulated relay publishes trips, so it serves only on a veth pair with both ends "
            f"here and neither in a bridge, and {interface} is not on one. {_MAKE_A_PAIR}"
        )
    return str(ends[1]["ifname"])


def _links() -> dict[str, dict[str, Any]]:
    if sys.platform != "linux":
        raise InputError("Sampled Values and GOOSE need Linux. Run this on a Linux computer.")
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])
    try:
        command = [shutil.which("ip", path=path) or "ip", "-json", "-details", "link"]
        listed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        raise BenchError(f"The interfaces could not be listed. Install iproute2. {error}") from None
    return {each["ifname"]: each for each in listed}
