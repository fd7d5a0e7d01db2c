"""The simulated relay, set as a plan says, but for what the bench file changes."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from drivers.channels import VOLTAGES, Channel
from drivers.errors import InputError, suggest
from drivers.relay.elements import Characteristic, SimElement
from drivers.relay.measuring import FrontEnd
from drivers.relay.settings import START, ElementChange, SimRelaySettings
from drivers.relay.simulated import Schemes, SimRelay
from drivers.settings import Settings
from hil.files import parse
from hil.jobs.relay.element import Element
from hil.jobs.relay.functions import AnyElement
from hil.jobs.relay.plan import Plan

# A relay is not set to these, and they could stand in the way of a change.
_TOLERANCES = {"tests", *(key for key in Element.model_fields if "tolerance" in key)}


class _Changed(Settings):
    element: AnyElement


def make_sim_relay(
    plan: Plan, settings: SimRelaySettings, channels: Collection[Channel], rate_hz: float
) -> SimRelay:
    system = plan.system(channels)
    elements = true_settings([each.as_set() for each in plan.element], settings.element)
    characteristics = [
        Characteristic(
            contact=each.contact,
            measure=partial(each.measure, system=system),
            sign=each.sign,
            pickup=each.threshold,
            dropoff=each.dropoff,
            operate_s=each.operate_s,
            reset_s=each.reset_s,
            habits=each.habits,
        )
        for each in elements
    ]
    has_start = settings.start_contact or START in (*plan.contacts, *settings.contacts)
    schemes = Schemes(
        reconnect_s=plan.reconnect_s if settings.reconnect_s is None else settings.reconnect_s,
        breaker_failure=settings.breaker_failure or plan.breaker_failure,
        recloser=settings.recloser or plan.recloser,
        general_start=has_start and all(each.contact != START for each in plan.element),
    )
    healthy_v = {name: system.state()[name] for name in system.wired(VOLTAGES)}
    return SimRelay(
        settings,
        FrontEnd(rate_hz, system.channels, plan.nominal_hz, healthy_v),
        [SimElement(each, plan.nominal_hz) for each in characteristics],
        schemes,
        np.array([system.ratio(name) * settings.gains.get(name, 1) for name in system.channels]),
        plan.nominal_hz,
    )


def true_settings(planned: Sequence[Element], changes: Sequence[ElementChange]) -> list[Element]:
    """Apply a bench file's `[[relay.element]]` tables to a plan's settings."""
    tables = [
        each.model_dump(exclude_unset=True, exclude_none=True, exclude=_TOLERANCES)
        for each in planned
    ]
    for number, change in enumerate(changes, 1):
        where = f"'relay.element[{number}]'"
        matches = [table for table in tables[: len(planned)] if _is_meant(table, change)]
        if not matches and change.name and not change.function:
            names = [each.name for each in planned if each.name]
            raise InputError(
                f"{where}: the plan has no element '{change.name}'. {suggest(change.name, names)}"
            )
        if not matches and not (change.function and change.pickup):
            raise InputError(
                f"{where} matches no element of the plan. Give the 'name' or 'function' of one, "
                "or a 'function' and a 'pickup' to add an element."
            )
        if not matches:
            tables.append({})
        for table in matches or tables[-1:]:
            if change.pickup and table.get("dropoff"):
                table["dropoff"] *= change.pickup / table["pickup"]
            table.update(change.model_dump(exclude_none=True))
            if table.get("shape") == "mho":
                table.pop("resistive_reach_ohm", None)
    enabled = [table for table in tables if table.pop("enabled", True)]
    return [
        parse({"element": table}, _Changed, "The bench file's [relay]").element for table in enabled
    ]


def _is_meant(table: dict[str, Any], change: ElementChange) -> bool:
    if change.name:
        return table.get("name") == change.name
    return table["function"] == change.function
