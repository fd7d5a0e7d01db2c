"""Draw the manual's pictures again, from simulated runs. `make pictures` runs it.

The picture of the report needs Chromium.
"""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rich.console import Console

import hil
from hil.screen.plan_view import PlanView
from hil.screen.view import View

COLUMNS = 88


def draw(view, rows, title):
    console = Console(file=io.StringIO(), record=True, width=COLUMNS, color_system="truecolor")
    console.print(view.draw(COLUMNS, rows))
    svg = console.export_svg(title=title, unique_id="screen")
    # Rich would fetch a font. The reader's own will do.
    return svg[: svg.index("@font-face")] + svg[svg.index(".screen-matrix") :]


def run_screen():
    view = View()
    hil.run("tour", watch=lambda snapshot: view.watch(snapshot) and snapshot.time_s < 8)
    return draw(view, 30, "hil run")


def relay_screen_and_result():
    view, drawn = PlanView(), []

    def show(progress):
        view.show(progress)
        if not drawn and len(progress.checks) >= 8 and progress.moment.tripped:
            drawn.append(draw(view, 24, "hil test overcurrent"))

    result = hil.run_plan("overcurrent", show=show)
    return drawn[0], result


def screenshot(result, path):
    chromium = shutil.which("chromium") or sys.exit("Install chromium, for the report's picture.")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory() as folder:
        page = hil.write_report(result, Path(folder, "report.html"))
        flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
        flags += ["--disable-component-update", "--hide-scrollbars", "--window-size=1000,1400"]
        flags += [f"--user-data-dir={folder}", f"--screenshot={path}", *["--no-sandbox"] * as_root]
        subprocess.run([chromium, *flags, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    (here / "run.svg").write_text(run_screen(), encoding="utf-8")
    screen, result = relay_screen_and_result()
    (here / "test.svg").write_text(screen, encoding="utf-8")
    screenshot(result, here / "report.png")
