"""Plans and benches for the relay tests, written as a user would write them."""

import json
import tomllib

from hil.bench.file import Bench, load_bench
from hil.files import parse
from hil.jobs.relay.plan import Plan

UNDERFREQUENCY = 'function = "81U"\npickup = 49.0\ndelay_s = 0.2\npickup_tolerance = 0.01\n'
UNDERFREQUENCY += "time_tolerance_s = 0.1\n"


def plan_text(*elements, rest="", stability=False):
    tables = "".join(f"[[element]]\n{element}\n" for element in elements)
    return f"nominal_hz = 50\n{tables}[stability]\nenabled = {str(stability).lower()}\n{rest}"


def parsed_plan(text):
    return parse(tomllib.loads(text), Plan, "plan.toml")


def plan_of(*elements, **options):
    return parsed_plan(plan_text(*elements, **options))


def bench_of(text):
    return parse(tomllib.loads(text), Bench, "bench.toml")


def model_bench(folder, expression, more=""):
    """Return a bench whose relay is made by an expression over outside_relay.py."""
    (folder / "my_relay.py").write_text(
        f"from tests.support.outside_relay import *\nmake = {expression}\n"
    )
    path = folder / "bench.toml"
    path.write_text(f'[relay]\ndriver = "python"\nfactory = "my_relay:make"\n{more}')
    return load_bench(path)


def checks_of(result, quantity):
    return [check for check in result.checks if check.quantity == quantity]


def check_of(result, quantity):
    (check,) = checks_of(result, quantity)
    return check


def failures(result):
    return {check.quantity for check in result.checks if check.outcome == "fail"}


def text_of(*elements, **top):
    """Return a plan at 50 Hz, from a dict for each element and the keys at its top."""

    def lines(keys):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())

    tables = "".join(f"[[element]]\n{lines(each)}" for each in elements)
    return lines({"nominal_hz": 50} | top) + tables + "[stability]\nenabled = false\n"
