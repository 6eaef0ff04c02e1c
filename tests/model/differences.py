"""Checking a score and an information matrix against a function's own values."""

import numpy as np
from numpy.testing import assert_allclose

_STEP = 2e-4


def assert_score_and_information(loglik, score, information, units):
    """Along random directions: an error in any entry shows in each of them."""
    centre = loglik(0 * units)
    for direction in np.random.default_rng(0).normal(size=(4, len(units))) * units / 2:
        up, down = loglik(_STEP * direction), loglik(-_STEP * direction)
        assert_allclose(score @ direction, (up - down) / (2 * _STEP), 1e-4, 1e-3)
        curvature = (2 * centre - up - down) / _STEP**2
        assert_allclose(direction @ information @ direction, curvature, 1e-5, 1e-3)
    assert_allclose(
        information * np.outer(units, units), information.T * np.outer(units, units), 0, 1e-7
    )
