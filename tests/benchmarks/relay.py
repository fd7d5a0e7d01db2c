"""What a relay's report costs, against the plan that it reports on."""

import tempfile
import time
from pathlib import Path

import hil
from tests.benchmarks.timing import Row


def reporting_on_a_plan():
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.process_time()
        hil.run_plan("distance", out=folder)
        played_s = time.process_time()
        report = hil.write_report(hil.load_result(folder), Path(folder, "report.html"))
        ratio = (played_s - started_s) / (time.process_time() - played_s)
        size_mb = report.stat().st_size / 1e6
    return Row("hil report on the distance plan", "the plan itself", ratio, 3, size_mb, 3, "MB")
