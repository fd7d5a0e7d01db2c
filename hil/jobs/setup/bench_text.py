"""The text of a commented bench file."""

import json

from drivers.channels import VOLTAGES
from hil.jobs.setup.devices import DRIVERS, Role, Table

_UNDER_TEST = "under_test = true           # score its own gain, phase and clock, uncorrected"
_SAFETY = """\
# For an output that feeds a relay or an amplifier, in secondary volts or amperes:
# scale = 20.0                # for each unit that the source plays
# amplifier = true            # it plays only once armed, and needs the four limits below
# peak_limit = 180.0
# continuous_rms = 80.0
# overload_s = 5.0            # how long it may stay above that
# rest_s = 30.0               # and how long it must then rest
"""


def devices_text(heading: str, source: Table, acquirer: Table, nominal_hz: float | None) -> str:
    """Return a file's beginning, up to the wiring."""
    nominal = "# nominal_hz = 60" if nominal_hz is None else f"nominal_hz = {nominal_hz:g}"
    return (
        f"{heading}\n\n{nominal}\n"
        "# sample_rate_hz = 6000       # the estimators' rate, 720 to 6000\n"
        "# level = 0.5                 # the peak with no scale, in the source's unit\n"
        f"\n{_table_text('source', source)}\n{_table_text('acquirer', acquirer)}# {_UNDER_TEST}\n"
    )


def wiring_text(phases: int) -> str:
    tables = (
        f"[channels.{name}]\noutput = {socket}\ninput = {socket}\n"
        for socket, name in enumerate(VOLTAGES[:phases], start=1)
    )
    return "\n# Outputs and inputs count from 1.\n" + "\n".join(tables) + _SAFETY


def metered_wiring_text(phases: int, scale: float) -> str:
    return "".join(
        f"\n[channels.{name}]\noutput = {socket}\ninput = {socket}\nscale = {scale}\n"
        "scale_tolerance_percent = 0.02   # as if a meter had been read\n"
        for socket, name in enumerate(VOLTAGES[:phases], start=1)
    )


def _table_text(role: Role, table: Table) -> str:
    # JSON's strings and lists of strings are TOML's too.
    keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    hints = [
        hint for hint in DRIVERS[role][str(table["driver"])].hints if hint.split()[0] not in table
    ]
    return "\n".join([f"[{role}]", *keys, *(f"# {hint}" for hint in hints)]) + "\n"
