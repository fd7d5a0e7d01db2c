"""Which of a recording's channels plays on which of the bench's."""

from collections.abc import Collection, Mapping, Sequence

from drivers.channels import CURRENTS, FACTS, VOLTAGES, Channel
from drivers.errors import InputError
from drivers.recordings import Recording
from hil.jobs.analyze.findings import Event
from hil.jobs.analyze.overview import Overview
from hil.jobs.analyze.sets import is_residual, phase_of, quantity_of

Routes = dict[Channel, int]  # to the index in the recording
Wanted = Mapping[str, str] | Sequence[str]


def routes_asked(recording: Recording, wanted: Wanted, wired: Collection[Channel]) -> Routes:
    """Take `{"VA": name}`, `["VA=name"]`, or bare names, which take their own phase if free."""
    specs = [f"{k}={v}" for k, v in wanted.items()] if isinstance(wanted, Mapping) else wanted
    routes: Routes = {}
    bare: list[int] = []
    for spec in specs:
        target, equals, name = spec.partition("=")
        channel = next((each for each in FACTS if each == target.strip().upper()), None)
        if equals and channel:
            if channel in routes:
                raise InputError(f"{channel} is given twice. Give each bench channel once.")
            routes[channel] = recording.find_channel(name.strip())
        elif isinstance(wanted, Mapping):
            raise InputError(f"'{target}' is not a bench channel. Use {', '.join(FACTS)}.")
        else:
            bare.append(recording.find_channel(spec))
    for index in bare:
        stored = recording.channels[index]
        kind = CURRENTS if quantity_of(stored) == "current" else VOLTAGES
        free = [each for each in kind if each in wired and each not in routes]
        if not free:
            raise InputError(
                f"The bench has none of {', '.join(kind)} free for '{stored.name}'. Wire one in "
                f"the bench file, or say where it goes: --channel 'VA={stored.name}'."
            )
        routes[min(free, key=lambda each: FACTS[each].phase != phase_of(stored))] = index
    return routes


def routes_found(
    found: Overview, events: Sequence[Event], wired: Collection[Channel], notes: list[str]
) -> Routes:
    """Take one set of voltages and one of currents: those that saw an event, or else the first."""
    sources = {event.source for event in events}
    routes: Routes = {}
    for kind, quantities in ((VOLTAGES, ("voltage", "unknown")), (CURRENTS, ("current",))):
        sets = [each for each in found.sets if each.quantity in quantities]
        lone = [
            row
            for row in found.live_rows
            if quantity_of(found.channels[row]) in quantities
            and not is_residual(found.channels[row])
        ]
        if sets:
            chosen = min(sets, key=lambda each: each.name not in sources)
            routes |= dict(zip(kind, chosen.rows, strict=True))
        else:
            lone.sort(key=lambda row: found.channels[row].name not in sources)
            routes |= _by_phase(found, lone, kind, wired)
        if spare := [found.channels[row].name for row in lone if row not in routes.values()]:
            notes.append(f"Not played, unless the channels are named: {', '.join(spare)}.")
    if unwired := [found.channels[row].name for name, row in routes.items() if name not in wired]:
        notes.append(f"Not played, for want of a wired channel: {', '.join(unwired)}.")
    routes = {name: row for name, row in routes.items() if name in wired}
    if not routes:
        raise InputError(
            f"{found.selection.recording.path} has no voltage or current with a fundamental for "
            f"the bench's {', '.join(wired)}. Say what to play, as in: --channel VA=1"
        )
    return routes


def _by_phase(
    found: Overview, rows: Sequence[int], kind: Sequence[Channel], wired: Collection[Channel]
) -> Routes:
    """Put channels that form no set on their own phases, or else the first on phase A."""
    named = {
        name: row
        for row in reversed(rows)
        for name in kind
        if FACTS[name].phase == phase_of(found.channels[row])
    }
    return named if named.keys() & set(wired) else dict(zip(kind[:1], rows, strict=False))
