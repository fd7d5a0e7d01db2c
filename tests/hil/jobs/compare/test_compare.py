import json
import math

import pytest

from drivers.errors import InputError
from hil.jobs.compare.markdown import to_markdown
from hil.jobs.compare.noise import error_in_noise, least_fe_hz, least_tve_percent
from hil.jobs.compare.run import compare_estimators
from hil.jobs.comply.suite import Suite
from hil.results.document import Table
from hil.results.result import load_result, save_result

MUTE = "tests.support.defects:mute"
SETTINGS = {"sample_rate_hz": 720, "runs": 4}


@pytest.fixture(scope="module")
def result():
    return compare_estimators([MUTE, "dft", "tone-fit", "dft"], **SETTINGS)


def test_the_best_comes_first_and_failures_are_kept(result):
    assert result.outcome == "done"
    assert list(result.estimators) == ["tone-fit", "dft", MUTE]
    assert result.estimators["dft"].classes == {"P": "fail", "M": "fail"}
    assert result.estimators[MUTE].limits_met == 0
    assert math.isnan(result.estimators[MUTE].noise[0].fe_hz)


def test_workers_change_no_figure_but_the_timed_one(result):
    shared = compare_estimators(["tone-fit", "dft"], jobs=2, **SETTINGS)
    for name, entry in shared.estimators.items():
        assert entry.checks == result.estimators[name].checks
        assert entry.noise == result.estimators[name].noise
        assert repr(entry.disturbances) == repr(result.estimators[name].disturbances)


def test_a_saved_comparison_draws_the_same_tables(result, tmp_path):
    def tables(each):
        return [section for section in each.document().sections if isinstance(section, Table)]

    assert tables(load_result(save_result(result, tmp_path))) == tables(result)


def test_a_comparison_saved_without_disturbances_still_opens(result, tmp_path):
    path = save_result(result, tmp_path)
    stored = json.loads(path.read_text())
    for entry in stored["estimators"].values():
        del entry["disturbances"]
    path.write_text(json.dumps(stored))
    titles = [section.title for section in load_result(path).document().sections]
    assert "Ranking" in titles
    assert not any("Withheld" in title for title in titles)


def test_markdown_has_a_row_for_each_and_marks_stay_text(result):
    text = to_markdown(result, "hil compare")
    assert "| tone-fit | pass | pass | 57/57 |" in text
    assert "| dft | fail | fail |" in text
    assert "## Wrong but valid" in text
    assert "## Withheld" in text
    assert "\\* over the limit" in text


def test_the_frequency_bound_is_the_published_one():
    assert least_fe_hz(Suite.checked(), 40, 1) == pytest.approx(7.1e-5, rel=0.005)


@pytest.mark.parametrize("phases", [1, 3])
def test_a_dft_in_noise_meets_the_phasor_bound_for_one_cycle(phases):
    # It is the least-squares estimate, which is efficient.
    suite = Suite.checked(sample_rate_hz=3060, phases=phases)
    measured = error_in_noise("dft", suite, 15, runs=20).tve_percent
    assert measured == pytest.approx(least_tve_percent(suite, 15, 1 / 60), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"estimators": ["dft", "tonefit"]}, "Did you mean 'tone-fit'"), ({"runs": 0}, "runs")],
)
def test_bad_input_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        compare_estimators(**settings, progress=lambda *_: pytest.fail("work was done"))
