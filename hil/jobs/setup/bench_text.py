"""The text of a commented bench file."""

import json

from hil.jobs.setup.devices import Table

# The keys that each driver may want next, as comments.
_HINTS = {
    ("source", "sim"): ["clock_error_ppm = 0.0"],
    ("acquirer", "sim"): ["gain = 1.0", "noise_rms_v = 0.0", "ac_coupling_hz = 0.0"],
    ("source", "audio"): ["latency_s = 0.2             # raise it if there are dropouts"],
    ("acquirer", "audio"): ["latency_s = 0.2"],
    ("source", "visa"): [
        'followers = ["TCPIP0::HOST::inst0::INSTR"]  # units on its trigger and 10 MHz outputs',
        "external_reference = true   # it runs on its own 10 MHz input",
        "timeout_s = 3.0",
    ],
    ("acquirer", "dataq"): [
        "range_v = 10.0              # a DI-4108 also has 5, 2, 1, 0.5 and 0.2"
    ],
    ("acquirer", "serial-text"): [
        "baud_rate = 500000",
        "rate_hz = 1000.0            # these three only if the board does not announce them",
        "bits = 10",
        "range_v = 2.5               # volts from the middle count to either end",
    ],
}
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
        for socket, name in enumerate(("VA", "VB", "VC")[:phases], start=1)
    )
    return "\n# Outputs and inputs count from 1.\n" + "\n".join(tables) + _SAFETY


def _table_text(role: str, table: Table) -> str:
    # JSON's strings and lists of strings are TOML's too.
    keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    hints = [hint for hint in _HINTS[role, str(table["driver"])] if hint.split()[0] not in table]
    return "\n".join([f"[{role}]", *keys, *(f"# {hint}" for hint in hints)]) + "\n"
