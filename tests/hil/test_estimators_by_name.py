"""A tuning by name, and `phasor_valid` on its way through the bench."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import estimators
import hil
from drivers.errors import InputError
from hil.scenarios.model import Scenario, Segment
from hil.user_code import make_estimator

RATES = {"sample_rate_hz": 720, "nominal_hz": 60}
TIME_S = np.arange(720) / 720
FAULT = np.where(TIME_S < 0.5, 0.1, 1) * np.cos(2 * np.pi * 60 * TIME_S)


class Passing:
    def __init__(self, alter, settings):
        self._alter, self._inner = alter, estimators.create("phasor-kf", **settings)

    def process(self, samples):
        return self._alter(self._inner.process(samples))


FIELDS = ("time_s", "frequency_hz", "rocof_hz_per_s", "phasor", "valid")


def whole(**settings):
    return Passing(lambda out: out, settings)


def five_fields(**settings):
    return Passing(lambda out: SimpleNamespace(**{f: getattr(out, f) for f in FIELDS}), settings)


def thinned(**settings):
    def thin(out):
        return dataclasses.replace(out, **{f: getattr(out, f)[..., ::2] for f in FIELDS})

    return Passing(thin, settings)


def test_a_users_phasor_valid_is_kept():
    out = make_estimator(f"{__name__}:whole", **RATES).process(FAULT)
    assert out.phasor_valid.sum() > out.valid.sum()


@pytest.mark.parametrize("factory", ["five_fields", "thinned"])
def test_a_users_estimator_that_knows_no_phasor_valid_keeps_working(factory):
    out = make_estimator(f"{__name__}:{factory}", **RATES).process(FAULT)
    assert out.valid.any()
    assert np.array_equal(out.phasor_valid, out.valid)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("ukf@protect", "Did you mean 'protection'"),
        ("ukf@", "Choose from: default, protection"),
        ("ufk@protection", "Did you mean 'ukf'"),
        ("dft@protection", "Unknown tuning of 'dft'"),
        ("ukf@paper", "needs per-unit samples"),
    ],
)
def test_a_bad_tuning_is_told_what_is_allowed(spec, message):
    with pytest.raises(InputError, match=message):
        make_estimator(spec, **RATES)


@pytest.mark.parametrize(("rate_hz", "nominal_hz"), [(720, 60), (6000, 50)])
@pytest.mark.parametrize(
    ("name", "misses"),
    [
        ("taylor-kf", []),
        ("phasor-kf", []),
        *((n, ["overshoot"]) for n in ("ukf", "ekf", "reset-ekf")),
    ],
)
def test_the_protection_tuning_against_p_class(name, misses, rate_hz, nominal_hz):
    result = hil.check_compliance(
        f"{name}@protection",
        classes=["P"],
        sample_rate_hz=rate_hz,
        nominal_hz=nominal_hz,
        quick=True,
    )
    assert len(result.checks) == 28
    assert [check.quantity for check in result.checks if check.outcome != "pass"] == misses


def test_phasor_valid_reaches_the_display_of_a_run():
    phasor_alone = []

    def display(snapshot):
        for track in snapshot.tracks:
            phasor_alone.extend((out.phasor_valid & ~out.valid).any() for out in track.latest)
        return True

    jump = (Segment(duration_s=0.6), Segment(duration_s=0.4, phase_step_deg=60))
    hil.run(Scenario(segment=jump), estimators="phasor-kf@protection", watch=display)
    assert any(phasor_alone)
