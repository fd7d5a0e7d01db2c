"""A result as JUnit XML, for a CI server."""

import xml.etree.ElementTree as ET
from pathlib import Path

from hil.checks.outcome import Outcome
from hil.files import write_whole
from hil.results.frame import printable
from hil.results.result import Result


def start_junit(name: str, path: Path) -> None:
    """Write an error, which stands if the command never ends: an older pass must not."""
    suite = ET.Element("testsuite", name=printable(name))
    ET.SubElement(_case(suite, "bench"), "error", message="The test did not run to its end.")
    _write(suite, path)


def write_junit(result: Result, path: Path | str) -> None:
    """Write one test case for each check. What is inconclusive is a failure, never a skip."""
    name = printable(f"{result.name} ({result.origin})")
    suite = ET.Element("testsuite", name=name, timestamp=result.created)
    properties = ET.SubElement(suite, "properties")
    for key, value in {"simulated": str(result.simulated).lower(), **result.bench}.items():
        ET.SubElement(properties, "property", name=key, value=printable(value))
    for check in result.checks:
        _verdict(suite, f"{check.subject}: {check.name}", check.outcome, check.statement)
    if result.outcome is Outcome.ERROR:
        message = result.error or result.document().summary
        ET.SubElement(_case(suite, "bench"), "error", message=printable(message))
    elif result.outcome not in {check.outcome for check in result.checks}:
        # The file must never look better than the result, whatever that rests on.
        _verdict(suite, "verdict", result.outcome, result.document().summary)
    for what in result.not_tested:
        ET.SubElement(_case(suite, what), "skipped", message="not tested")
    if result.warnings:
        ET.SubElement(suite, "system-err").text = "\n".join(map(printable, result.warnings))
    _write(suite, Path(path))


def _verdict(suite: ET.Element, name: str, outcome: Outcome, message: str) -> None:
    case = _case(suite, name)
    if outcome in (Outcome.FAIL, Outcome.INCONCLUSIVE):
        ET.SubElement(case, "failure", type=outcome.value, message=printable(message))
    ET.SubElement(case, "system-out").text = printable(message)


def _write(suite: ET.Element, path: Path) -> None:
    for attribute, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
    suite.set("tests", str(len(suite.findall("testcase"))))
    suites = ET.Element("testsuites")
    suites.append(suite)
    ET.indent(suites)
    write_whole(path, ET.tostring(suites, encoding="utf-8", xml_declaration=True).decode())


def _case(suite: ET.Element, name: str) -> ET.Element:
    return ET.SubElement(suite, "testcase", classname=suite.attrib["name"], name=printable(name))
