"""The examples in the README and the manual work, and their links lead somewhere.

Each page runs from top to bottom in an empty folder. What follows a fence says what to do:

    toml NAME, python NAME    write that file
    python                    run it
    sh                        run each line; it must exit with 0, or with N after "# exits N"
    sh hardware, sh slow      only check the flags of each `hil` command
    toml                      check that it is a bench, a scenario or a plan
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
from pydantic import ValidationError

import hil
from hil.bench.file import Bench
from hil.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(build_app()).commands

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def lines_of(script):
    return [line for line in script.replace("\\\n", " ").splitlines() if line.strip()]


def execute(words, folder, status=0):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        words,
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == status, f"{words[-1]}\n{done.stdout}\n{done.stderr}"


def check_flags(line):
    words = shlex.split(line, comments=True)
    if words[:1] == ["hil"] and len(words) > 1 and words[1] != "--help":
        options = COMMANDS[words[1]].params
        known = {"--help", *(flag for each in options for flag in each.opts + each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def check_toml(text):
    complaints = []
    for model in (Bench, hil.Scenario, hil.Plan):
        try:
            return model.model_validate(tomllib.loads(text))
        except ValidationError as error:
            complaints.append(str(error))
    pytest.fail("\n".join([text, *complaints]))


@each_page
def test_examples_run(page, tmp_path):
    for language, tag, body in FENCE.findall(page.read_text(encoding="utf-8")):
        if "." in tag:
            (tmp_path / tag).write_text(body, encoding="utf-8")
        elif language == "toml":
            check_toml(body)
        elif language == "python" and not tag:
            execute([sys.executable, "-c", body], tmp_path)
        elif language == "sh":
            for line in lines_of(body):
                check_flags(line)
                status = re.search(r"# exits (\d)", line)
                if not tag:
                    execute(["sh", "-c", line], tmp_path, int(status[1]) if status else 0)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


@each_page
def test_commands_in_the_text_have_those_flags(page):
    for line in re.findall(r"`(hil [^`]+)`", prose(page)):
        check_flags(line)


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", prose(ROOT / "docs" / "api.md")))
    assert set(hil.__all__) <= named
