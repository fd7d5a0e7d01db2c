"""The scenarios that are built in by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drivers.channels import CHANNELS, FACTS, VOLTAGES, Channel
from drivers.errors import InputError
from hil.files import parse
from hil.scenarios.model import Scenario

_AM = {"am": {"depth": 0.1, "frequency_hz": 2.0}}
_PM = {"pm": {"depth_rad": 0.1, "frequency_hz": 1.0}}
_HARMONICS = {"harmonics": {3: 0.03, 5: 0.02}}
_UNBALANCE = {"phasors": {"VB": (0.9, -125.0), "VC": (1.05, 118.0)}}
_FAULT = {"fault": {"type": "AG"}}

Parts = list[tuple[float, dict[str, Any]]]
"""Each segment's share of the duration, and its keys."""


@dataclass(frozen=True)
class Recipe:
    parts: Callable[[float, float], Parts]  # from the starting frequency and the duration
    duration_s: float = 5.0
    channels: tuple[Channel, ...] = ("VA",)
    snr_db: float | None = None


def _throughout(keys: dict[str, Any]) -> Callable[[float, float], Parts]:
    return lambda frequency_hz, duration_s: [(1, keys)]


def _half_way(keys: dict[str, Any]) -> Callable[[float, float], Parts]:
    return lambda frequency_hz, duration_s: [(1, {}), (1, keys)]


def _ramp(frequency_hz: float, duration_s: float) -> Parts:
    """1 Hz/s, or as much slower as keeps a long run within 4 Hz."""
    return [(1, {}), (3, {"rocof_hz_per_s": min(1.0, 4 / (0.6 * duration_s))}), (1, {})]


def _tour(frequency_hz: float, duration_s: float) -> Parts:
    return [
        (1.5, {}),
        (1.5, {"frequency_hz": frequency_hz + 0.5}),
        (2, {"rocof_hz_per_s": -min(0.5, 7.5 / duration_s)}),
        (1, {}),
        (2, {"frequency_hz": frequency_hz} | _PM),
        (1.5, _AM),
        (1.5, _HARMONICS),
        (1.25, {"magnitude_pu": 0.8}),
        (1.25, {"magnitude_pu": 1.0, "phase_step_deg": 10.0}),
        (1.5, _UNBALANCE),
    ]


RECIPES = {
    "tour": Recipe(_tour, duration_s=15.0, channels=VOLTAGES),
    "steady": Recipe(_throughout({})),
    "frequency-step": Recipe(lambda hz, _: [(1, {}), (1, {"frequency_hz": hz + 1})]),
    "ramp": Recipe(_ramp),
    "magnitude-step": Recipe(_half_way({"magnitude_pu": 1.1})),
    "phase-step": Recipe(_half_way({"phase_step_deg": 10.0})),
    "am": Recipe(_throughout(_AM)),
    "pm": Recipe(_throughout(_PM)),
    "harmonics": Recipe(_throughout(_HARMONICS)),
    "interharmonic": Recipe(
        lambda hz, _: [(1, {"interharmonics": [{"frequency_hz": 1.6 * hz, "share": 0.05}]})]
    ),
    "unbalance": Recipe(_throughout(_UNBALANCE), channels=VOLTAGES),
    "fault": Recipe(lambda *_: [(2, {}), (1, _FAULT), (2, {})], channels=CHANNELS),
    "noise": Recipe(_throughout({}), snr_db=40.0),
}


def builtin(
    name: str,
    *,
    nominal_hz: float,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    phases: int | None = None,
) -> Scenario:
    """Make a built-in scenario, starting at `frequency_hz` and stretched to `duration_s`."""
    recipe = RECIPES[name]
    frequency_hz = nominal_hz if frequency_hz is None else frequency_hz
    duration_s = recipe.duration_s if duration_s is None else duration_s
    for option, value in (("frequency", frequency_hz), ("duration", duration_s)):
        if not 0 < value < float("inf"):
            raise InputError(f"The {option} must be above 0, not {value:g}.")
    channels = _channels(recipe, phases)
    parts = recipe.parts(frequency_hz, duration_s)
    total = sum(share for share, _ in parts)
    segments: list[dict[str, Any]] = [
        keys | {"duration_s": duration_s * share / total} for share, keys in parts
    ]
    segments[0]["frequency_hz"] = frequency_hz
    for segment in segments:
        segment["phasors"] = {k: v for k, v in segment.get("phasors", {}).items() if k in channels}
    table = {"name": name, "nominal_hz": nominal_hz, "channels": channels, "segment": segments}
    return parse(table | {"snr_db": recipe.snr_db}, Scenario, f"Scenario '{name}'")


def _channels(recipe: Recipe, phases: int | None) -> tuple[Channel, ...]:
    match phases:
        case None:
            return recipe.channels
        case 1:
            return tuple(name for name in recipe.channels if FACTS[name].phase == "A")
        case 3:
            return max(recipe.channels, VOLTAGES, key=len)
    raise InputError(f"A scenario has 1 or 3 phases, not {phases}.")
