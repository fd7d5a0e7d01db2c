import signal

import pytest

from drivers.errors import DropoutError, InputError
from hil.bench.signals import Interrupted
from hil.jobs.calibrate.calibrate import calibrate
from hil.jobs.comply import on_bench
from hil.jobs.comply.run import check_compliance
from hil.loop.capture import capture
from tests.support.benches import sim_bench


@pytest.fixture
def bench(tmp_path):
    def write(*acquirer_keys, more=""):
        path = tmp_path / "bench.toml"
        path.write_text("\n".join(["[acquirer]", 'driver = "sim"', *acquirer_keys, more]))
        return path

    return write


@pytest.fixture
def before_each_play(monkeypatch):
    def watch(action):
        def watched(rig, stimulus):
            action(stimulus)
            return capture(rig, stimulus)

        monkeypatch.setattr(on_bench, "capture", watched)

    return watch


def p_class(bench, *tests, **more):
    return check_compliance(bench=bench, classes="P", tests=tests, **more)


@pytest.mark.parametrize("phases", [1, 3])
def test_a_bench_on_its_own_clock_gives_the_figures_of_ideal_samples(bench, phases):
    tests = "frequency", "current", "pm", "ramp", "phase-step"
    played = p_class(bench("clock_error_ppm = 80", "delay_s = 0.0123"), *tests, phases=phases)
    ideal = p_class(None, *tests, phases=phases, quick=True)
    assert (played.outcome, played.simulated) == ("pass", True)
    assert "+80.0 ppm" in played.bench["Acquirer's clock"]
    for one, other in zip(played.checks, ideal.checks, strict=True):
        assert one.value == pytest.approx(other.value, abs=0.05 * one.limit)


def test_what_a_pass_leaves_out_of_an_acquirer_is_listed(bench):
    path = bench("under_test = true", "gain = [1.0, 1.02]", "delay_s = 1.5")
    assert "inputs for VB, VC, IA, IB, IC." in " ".join(p_class(path, "voltage").not_tested)
    assert "acquirer's own latency" in " ".join(p_class(path, "latency").not_tested)


@pytest.mark.parametrize("calibrated", [False, True])
def test_an_acquirer_under_test_fails_on_its_gain(bench, calibrated):
    if calibrated:
        calibrate(bench("gain = 1.02"))
        assert p_class(bench("gain = 1.02"), "voltage").outcome == "pass"
    result = p_class(bench("gain = 1.02", "under_test = true"), "voltage")
    assert (result.bench["Calibration"] != "none") == calibrated
    assert result.outcome == "fail"
    assert result.checks[0].value == pytest.approx(2, abs=0.01)


def test_an_acquirer_under_test_cannot_pass_on_a_bad_clock(bench):
    result = p_class(bench("clock_error_ppm = 120", "under_test = true"), "frequency")
    assert result.outcome == "fail"
    assert "7.2 mHz" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("top", "hint"),
    [
        ({"clock_tolerance_ppm": 100.0}, "check the source's clock"),
        ({"channels": {n: {"scale_tolerance_percent": 2.0} for n in ("VA", "VB", "VC")}}, "meter"),
    ],
)
def test_a_source_that_is_known_too_poorly_cannot_pass_an_acquirer(top, hint):
    result = p_class(sim_bench(top, under_test=True), "frequency")
    assert result.outcome == "inconclusive"
    assert hint in " ".join(result.warnings)


@pytest.mark.parametrize(("device_rate_hz", "outcome"), [(720, "fail"), (7200, "pass")])
def test_harmonics_above_nyquist_test_the_anti_alias_filter(bench, device_rate_hz, outcome):
    # Sampled straight at 720 Hz, the 11th folds onto the fundamental.
    path = bench(f"device_rate_hz = {device_rate_hz}")
    result = check_compliance(bench=path, classes="M", tests=["harmonics"], sample_rate_hz=720)
    assert result.outcome == outcome
    assert "Harmonics" not in " ".join(result.not_tested)


def test_a_low_magnitude_is_played_low(bench):
    """Each play would otherwise be scaled up to the bench's level, and hide the converter."""
    path = bench("noise_rms_v = 0.005")
    curve = check_compliance(bench=path, classes="M", tests=["voltage"], quick=False).curves[0]
    assert curve.y[0] > 8 * curve.y[-1]


def test_plays_are_split_to_fit_the_source(bench, before_each_play):
    def refuse(stimulus):
        if stimulus.duration_s > 4:
            raise InputError("It holds 4 s.")

    before_each_play(refuse)
    assert p_class(bench(), "frequency").outcome == "pass"
    result = p_class(bench(), "frequency", "ramp")
    assert result.outcome == "inconclusive"
    assert (
        "2 of the ramp points, which the source could not play: It holds 4 s." in result.not_tested
    )


def test_one_dropout_is_played_again(bench, before_each_play):
    faults = [DropoutError("Dropout: once.")]

    def drop(_):
        if faults:
            raise faults.pop()

    before_each_play(drop)
    result = p_class(bench(), "voltage")
    assert result.outcome == "pass"
    assert "Dropout: once." in result.warnings[0]


def test_a_bench_error_keeps_the_tests_before_it(bench):
    result = p_class(bench("dropouts_at_s = [15]"), "voltage", "harmonics")
    assert (result.outcome, result.classes) == ("error", {"P": "error"})
    assert "Dropout" in result.error
    assert [check.test for check in result.checks] == ["voltage"]
    assert "The tests that were cut short: harmonics." in result.not_tested


def test_an_interruption_is_never_a_pass(bench, before_each_play):
    before_each_play(lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(Interrupted) as stopped:
        p_class(bench(), "voltage", "latency")
    assert stopped.value.result.outcome == "error"


def test_a_limit_of_level_is_refused_before_anything_is_played(bench, before_each_play):
    before_each_play(lambda _: pytest.fail("it was played"))
    path = bench(more="[channels.VA]\nscale = 20\npeak_limit = 100")  # 1.2 pu peaks at 108 V
    with pytest.raises(InputError, match="peak_limit"):
        p_class(path, "frequency", "voltage")


def test_channels_that_are_not_wired(bench):
    path = bench(more="[channels.VA]")
    assert "does not read back IA" in " ".join(p_class(path, "voltage", "current").not_tested)
    with pytest.raises(InputError, match="VB, VC"):
        p_class(path, "voltage", phases=3)
