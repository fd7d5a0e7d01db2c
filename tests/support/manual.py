"""Runs the examples on a page of the manual.

Each page runs from top to bottom in an empty folder. What follows a fence says what to do:

    toml NAME, python NAME    write that file
    python                    run it
    sh                        run each line; it must exit with 0, or with N after "# exits N"
    sh slow                   check its flags; `make soak` also runs it, as one script
    sh hardware               only check the flags of each `hil` command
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

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(build_app()).commands

EXITS = re.compile(r"# exits (\d)")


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
        timeout=1800,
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


def run_page(page, folder, *, slow=False):
    for language, tag, body in FENCE.findall(page.read_text(encoding="utf-8")):
        if "." in tag:
            (folder / tag).write_text(body, encoding="utf-8")
        elif language == "toml":
            check_toml(body)
        elif language == "python" and not tag:
            execute([sys.executable, "-c", body], folder)
        elif language == "sh" and tag == "slow" and slow:
            script = EXITS.sub(r"&& exit 1 || [ $? = \1 ]", body)
            leave_nothing = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT"
            execute(["bash", "-ec", f"{leave_nothing}\n{script}"], folder)
        elif language == "sh":
            for line in lines_of(body):
                check_flags(line)
                status = EXITS.search(line)
                if not tag:
                    execute(["sh", "-c", line], folder, int(status[1]) if status else 0)
