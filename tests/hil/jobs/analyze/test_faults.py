"""Faults, and what is easily taken for one, on systems unlike the textbook's."""

import json
from collections import Counter

import numpy as np
import pytest

from hil.jobs.analyze.analyze import analyze
from tests.support import networks
from tests.support.networks import BALANCED, NAMES, polar
from tests.support.recording_cases import make
from tests.support.recordings import public

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LOAD = polar(1, -20) * BALANCED
HEALTHY = np.r_[BALANCED, LOAD]


def kinds(result):
    return sorted((event.kind, event.fault_type or "") for event in result.events)


def faults(result):
    return [event.fault_type for event in result.events if event.kind == "fault"]


def analyzed(tmp_path, *states, first=HEALTHY, rows=slice(6), **keys):
    time_s, waves = networks.render([(0, first), *states], rate_hz=800, **keys)
    return analyze(networks.write(tmp_path, time_s, waves[rows], NAMES[rows]))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("ground_without_zero_sequence", [("fault", "AB"), ("sag", "AB")]),
        ("ground_from_ct_mismatch", [("fault", "ABC"), ("sag", "ABC")]),
        ("decaying_three_phase", [("fault", "ABC"), ("interruption", "")]),
        ("one_phase_named_two", [("fault", "AG"), ("sag", "AG")]),
        ("small_ground_fault", [("fault", "AG")]),
        ("ct_saturation", [("fault", "BC"), ("sag", "BC")]),
        ("weak_infeed", [("fault", "BCG"), ("sag", "BCG")]),
        ("soft_start", [("sag", "")]),
        ("motor_start", [("overcurrent", ""), ("sag", "")]),
        ("load_step", []),
        ("cold_load", [("overcurrent", "")]),
        ("transformer_inrush", [("overcurrent", "")]),
        ("duplicate_sags", []),
    ],
)
def test_each_kind_of_event_is_named_rightly(tmp_path, case, expected):
    result = analyze(make(case, tmp_path))
    assert (kinds(result), result.warnings) == (expected, ())
    for fault in (event for event in result.events if event.kind == "fault"):
        assert (fault.onset_s, fault.ended) == (pytest.approx(0.2, abs=0.01), False)


def test_a_fault_that_spreads_is_listed_stage_by_stage(tmp_path):
    result = analyze(make("evolving_fault", tmp_path))
    assert kinds(result) == [("fault", "ABG"), ("fault", "BG"), ("sag", "BG")]
    spans_s = [(e.onset_s, e.end_s) for e in result.events if e.kind == "fault"]
    assert np.array(spans_s) == pytest.approx(np.array([(0.2, 0.3), (0.3, 0.4)]), abs=0.005)


def test_a_fault_that_only_the_residual_shows_names_no_phase(tmp_path):
    result = analyze(make("residual_channel_only", tmp_path))
    assert [(e.kind, e.fault_type, e.source) for e in result.events] == [("fault", None, "3I0")]
    assert "which phases" in result.warnings[0]
    assert "None" not in result.document().summary


@pytest.mark.parametrize("seed", range(20))
def test_faults_between_two_sources_are_typed_in_either_phase_order(tmp_path, seed):
    kind = networks.TYPES[seed % 10]
    before, during = networks.random_fault(np.random.default_rng(seed), kind)
    order = [0, 2, 1, 3, 5, 4] if seed >= 10 else list(range(6))
    result = analyzed(tmp_path, (0.2, during[order]), (0.28, before[order]), first=before[order])
    (found,) = faults(result)
    assert set(found) == set(kind.translate(str.maketrans("BC", "CB")) if seed >= 10 else kind)


@pytest.mark.parametrize("rows", [slice(6), slice(3)], ids=["with currents", "voltages alone"])
@pytest.mark.parametrize(("lag_deg", "expected"), [(0, "BG"), (45, "BG"), (72, None)])
def test_a_ground_fault_on_an_ungrounded_system_shows_in_the_neutral(
    tmp_path, rows, lag_deg, expected
):
    # As the fault's resistance grows, the neutral's shift runs along a half circle.
    shift = -BALANCED[1] * polar(np.cos(np.radians(lag_deg)), -lag_deg)
    result = analyzed(tmp_path, (0.2, np.r_[BALANCED + shift, LOAD]), rows=rows)
    assert faults(result) == [expected]


@pytest.mark.parametrize(
    "state",
    [
        np.r_[BALANCED, LOAD * [0, 1, 1]],
        np.r_[BALANCED * [0, 1, 1], LOAD * [0, 1, 1]],
        np.r_[BALANCED * [0, 1, 1], LOAD],
        np.r_[BALANCED * [0.5, 1, 1], LOAD * [0.5, 1, 1]],
        np.r_[BALANCED * [1.01, 1, 1], LOAD * [0.5, 1, 1]],
        np.r_[0.62 * BALANCED, LOAD / 0.62],
    ],
    ids=["broken", "open pole", "fuse", "sag on a load", "load off", "constant power in a sag"],
)
def test_other_disturbances_are_no_fault_as_they_come_or_go(tmp_path, state):
    assert faults(analyzed(tmp_path, (0.15, state), (0.3, HEALTHY), seconds=0.45)) == []


def test_a_distant_three_phase_fault_is_known_by_its_clearing(tmp_path):
    distant = np.r_[0.88 * BALANCED, LOAD + polar(5, -75) * BALANCED]
    assert faults(analyzed(tmp_path, (0.2, distant), (0.3, HEALTHY))) == ["ABC"]
    cut_off = analyzed(tmp_path, (0.2, distant))
    assert faults(cut_off) == []
    assert "a motor start or a distant three-phase fault" in cut_off.warnings[0]


def test_a_fault_on_top_of_a_heavy_load_is_found(tmp_path):
    heavy = np.r_[0.96 * BALANCED, 4 * LOAD]
    fault = heavy * [0.4, 1, 1, 1, 1, 1] + [0, 0, 0, polar(12, -80), 0, 0]
    assert faults(analyzed(tmp_path, (0.1, heavy), (0.3, fault))) == ["AG"]


@pytest.mark.parametrize("cleared", [True, False], ids=["onto a fault", "onto load"])
def test_reclosing_is_a_fault_only_if_the_fault_is_still_there(tmp_path, cleared):
    fault = HEALTHY * [0.3, 1, 1, 1, 1, 1] + [0, 0, 0, polar(9, -80), 0, 0]
    after = [(0.45, fault), (0.53, 0 * HEALTHY)] if cleared else [(0.45, HEALTHY)]
    states = (0.2, fault), (0.28, 0 * HEALTHY), *after
    assert faults(analyzed(tmp_path, *states, seconds=0.7, decay_s=0.005)) == ["AG"] * (1 + cleared)


def test_the_voltages_name_a_fault_where_only_two_currents_are_recorded(tmp_path):
    path = make("ground_without_zero_sequence", tmp_path)
    assert faults(analyze(path, channels=["VA", "VB", "VC", "IA", "IC"])) == ["AB"]


def test_where_only_ground_is_unclear_the_phases_are_named_with_a_warning(tmp_path):
    result = analyze(make("ct_saturation", tmp_path), channels=["IA", "IB", "IC"])
    assert faults(result) == ["BC"]
    assert "whether it reaches ground" in result.warnings[0]


def test_measured_generator_faults_have_their_phases_named():
    outcomes = Counter()
    for record in json.loads(public("faults/labels.json").read_text(encoding="utf-8"))["records"]:
        # The voltages and the terminal currents, so that the FAULT column cannot help.
        found = faults(analyze(public("faults") / record["file"], channels=[*"12389", "10"]))
        phases = [each and each.removesuffix("G") for each in found]
        right = phases == [record["type"].removesuffix("G")]
        outcomes["right" if right else "wrong" if any(phases) else "unnamed"] += 1
    assert outcomes["right"] >= 0.95 * outcomes.total() >= 57
    assert outcomes["wrong"] <= 1


def test_an_intermittent_ground_fault_is_found_whenever_the_relay_starts():
    result = analyze(public("comtrade/wisp_83rates_cp1251/1.cfg"))
    (start,) = (each for each in result.status if each.name == "ОЗЗ-1 пуск")
    onsets_s = [event.onset_s for event in result.events if event.kind == "fault"]
    spans_s = np.reshape(start.changes_s, (-1, 2)) + np.array([-0.02, 0.01])
    within = (spans_s[:, :1] < onsets_s) & (onsets_s < spans_s[:, 1:])
    assert within.any(axis=0).all()
    assert within.any(axis=1)[:4].all()  # the fifth start is a restrike, a cycle after the fourth
    assert set(faults(result)) == {"BG"}
