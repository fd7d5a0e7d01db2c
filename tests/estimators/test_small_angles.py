"""The quick tangent and angle are numpy's, whatever they are given."""

import numpy as np
import pytest

from estimators.kalman.small_angles import angle, tan


@pytest.mark.parametrize("largest_rad", [1e-9, 0.069, 0.139, 0.2, 3.1])
def test_they_equal_numpys(largest_rad):
    x = np.linspace(-largest_rad, largest_rad, 4000)
    z = 230 * np.exp(1j * x)
    np.testing.assert_allclose(tan(x), np.tan(x), rtol=1e-14)
    np.testing.assert_allclose(angle(z), np.angle(z), rtol=1e-14)


def test_one_value_that_is_zero_or_nan_spoils_no_other():
    x = np.array([np.nan, 0, *np.linspace(0, 0.01, 4000)])
    z = np.exp(1j * x) * (x != 0)
    np.testing.assert_allclose(tan(x), np.tan(x), rtol=1e-14)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(angle(z), np.angle(z), rtol=1e-14)
