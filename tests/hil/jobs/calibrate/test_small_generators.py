"""Generators that play in coarse steps, or only a sine: their real drivers, at full speed."""

import math
from contextlib import ExitStack

import pytest

import hil
from drivers.emulators.bench import GENERATORS
from drivers.emulators.faults import Faults
from drivers.emulators.server import GeneratorServer
from drivers.settings import Ends
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.clock import Clock
from drivers.sim.settings import SimAcquirerSettings
from drivers.visa.source import open_visa
from tests.support.benches import steady, write

NOISE_RMS_V = 0.0005
ENOB = math.log2(20 / (NOISE_RMS_V * math.sqrt(12)))
PATH = SimAcquirerSettings(
    clock_error_ppm=80, ac_coupling_hz=7, gain=1.02, noise_rms_v=NOISE_RMS_V, delay_s=0.01234
)


def planted(frequency_hz):
    return 1.02j * frequency_hz / (7 + 1j * frequency_hz)


@pytest.fixture
def bench_of(tmp_path, monkeypatch):
    """The generator's time stands still at 0, where the simulated acquirer starts each stream."""
    monkeypatch.setattr("drivers.visa.source._RELAY_S", 0)
    servers = ExitStack()

    def make(model, wiring=""):
        generator = GENERATORS[model](lambda: 0.0, Clock(), Faults())
        server = GeneratorServer(generator, Faults())
        servers.callback(server.stop)

        def open_with(settings, acquirer, needs, stack):
            source = open_visa(settings, None)
            stack.callback(source.close)
            start = source.start
            # A reply shows that the trigger has been acted on.
            source.start = lambda: (start(), source._confirm_playing())
            adc = SimAcquirer(
                generator.terminals, PATH, inputs=1, sample_rate_hz=6000, seed=1, real_time=False
            )
            return Ends(source, adc, one_clock=False)

        monkeypatch.setattr("drivers.visa.settings.VisaSettings.open_with", open_with)
        source = f'[source]\ndriver = "visa"\nresource = "{server.resource}"\ntimeout_s = 30\n'
        return write(tmp_path, f'{source}[acquirer]\ndriver = "dataq"\n[channels.VA]\n{wiring}')

    with servers:
        yield make


def run(bench, duration_s, **options):
    result = hil.run(steady(duration_s, 57.3), bench, estimators="tone-fit", **options)
    return result, result.estimators["tone-fit"]


@pytest.mark.parametrize("model", ["tektronix-afg31000", "siglent-sdg1000x", "generic-scpi"])
def test_steps_pass_neither_for_the_paths_gain_nor_for_the_inputs_noise(bench_of, model):
    bench = bench_of(model)
    found = hil.calibrate(bench)
    response = found.responses["VA"]
    for hz, gain in zip(response.frequency_hz, response.gain, strict=True):
        if 45 <= hz <= 65:  # an SDG1000X's steps take 0.09 % off
            assert gain == pytest.approx(abs(planted(hz)), rel=2e-4)
    assert found.inputs["VA"].enob_bits == pytest.approx(ENOB, abs=0.2)
    assert found.inputs["VA"].noise_rms == pytest.approx(NOISE_RMS_V, rel=0.05)
    assert abs(found.clock_ratio_ppm - 80) < found.clock_ratio_uncertainty_ppm < 1
    _, score = run(bench, 5)
    assert score.max_fe_hz < 0.001
    assert score.max_magnitude_error_percent < 0.05


def test_an_unknown_generator_claims_no_delay_phase_or_unmeasured_ratio(bench_of):
    bench = bench_of("generic-scpi")
    result, score = run(bench, 1)
    assert math.isnan(result.clock_ratio_ppm)
    assert math.isnan(score.max_tve_percent)
    assert 57.3 * 79e-6 < score.max_fe_hz < result.uncertainty.fe_hz
    assert any("phase" in text for text in result.not_tested)

    found = hil.calibrate(bench)
    assert math.isnan(found.delay_s)
    assert "phase" in found.not_tested[0]
    assert "Phase" not in [getattr(each, "title", "") for each in found.document().sections]


@pytest.mark.parametrize("duration_s", [2, 7.6, 18])  # 18 s would fit at about the ADC's own rate
def test_a_coarse_waveform_is_timed_well_without_calibration(bench_of, monkeypatch, duration_s):
    monkeypatch.setattr("drivers.visa.output_setup._COARSE_RATE_HZ", 0)  # or it would be a sine
    result, score = run(bench_of("tektronix-afg31000"), duration_s)
    error_percent = score.max_tve_percent - 100 * abs(planted(57.3) - 1)
    assert abs(error_percent) < result.uncertainty.tve_percent < 1


def test_a_quiet_sine_is_still_noticed(bench_of):
    _, score = run(bench_of("generic-scpi", "scale = 2000"), 1)  # 0.3 % of full scale
    assert score.max_magnitude_error_percent == pytest.approx(100 * abs(planted(57.3)) - 100, abs=1)


def test_an_overload_is_never_left_to_a_sine_that_would_outlast_its_limit(bench_of):
    limits = "scale = 20\ncontinuous_rms = 50\noverload_s = 2\nrest_s = 0.001"
    with pytest.raises(hil.InputError, match="could outlast overload_s"):
        run(bench_of("generic-scpi", limits), 1)
