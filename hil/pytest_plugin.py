"""The pytest plugin: a `bench` fixture. Nothing heavy is imported until a test asks for it."""

from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from hil.fixture import BenchFixture

_PROPERTY = "hil_bench"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hil-bench")
    group.addoption(
        "--hil-bench", metavar="FILE", help="the bench file for `bench`; default: simulated"
    )
    group.addoption("--hil-arm", action="store_true", help="let outputs drive an amplifier")


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> "BenchFixture":
    """A test bench: simulated, or the one that --hil-bench names."""
    from drivers.errors import InputError
    from hil.bench.file import Bench, load_bench
    from hil.fixture import BenchFixture

    config = request.config
    name = config.getoption("--hil-bench")
    try:
        # Never a bench.toml that happens to be here: hardware plays only when it is asked for.
        loaded = load_bench(config.invocation_params.dir / Path(name)) if name else Bench()
    except InputError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None

    def note(origin: str, words: str) -> None:
        request.node.add_report_section("call", "hil", words)
        if (_PROPERTY, origin) not in request.node.user_properties:
            request.node.user_properties.append((_PROPERTY, origin))

    return BenchFixture(loaded, arm=config.getoption("--hil-arm"), note=note)


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter") -> None:
    """Say where the results came from, so that a simulated pass is not taken for a real one."""
    origins = {
        str(value)
        for reports in terminalreporter.stats.values()
        for report in reports
        for key, value in getattr(report, "user_properties", ())
        if key == _PROPERTY
    }
    if origins:
        terminalreporter.write_line(f"hil-bench: {' and '.join(sorted(origins))} results")
