import numpy as np
import pytest
from scipy.special import ndtr

from spark_gcwm.studies import settings
from spark_gcwm.studies.population import Component, Population
from spark_gcwm.studies.trial import Trial


def test_the_floor_is_the_bayes_error():
    """Components that are 2 apart in the covariate and 2 in the response err with Φ(−√2)."""
    components = tuple(Component(50_000, (m,), (1,), (m, 0), noise=1) for m in (0, 2))
    population = Population(("X",), components)
    frame, truth = population.draw(np.random.default_rng(0))
    assert (population.classify(frame) != truth).mean() == pytest.approx(ndtr(-(2**0.5)), abs=0.003)


def test_inflated_counts_are_drawn_from_the_density_that_classifies_them():
    component = Component(1, (0,), (1,), (0.2, 0.5), zero=(-2, 1))
    design = np.ones((100_000, 2))
    shares = np.bincount(component.draw_response(design, np.random.default_rng(0)))[:6] / 100_000
    assert shares == pytest.approx(
        np.exp(component.log_density(np.arange(6), design[:6])), abs=5e-3
    )
    psi = 1 / (1 + np.e)
    assert shares[0] == pytest.approx(psi + (1 - psi) * np.exp(-np.exp(0.7)), abs=5e-3)


def test_close_brings_two_covariates_a_fifth_closer():
    normal, close = (
        np.ptp([component.means for component in settings.PARTITION[name].components], axis=0)
        for name in ("normal", "close")
    )
    assert close / normal == pytest.approx([0.8, 1, 0.8])


def test_a_draw_depends_on_its_seed_setting_and_run_alone():
    def draw(name="normal", seed=0, run=0):
        return Trial.draw(name, settings.PARTITION["normal"], (), seed, run)

    trial = draw()
    assert np.bincount(trial.truth).tolist() == [1000, 1000, 1000]
    assert list(trial.frame) == ["Y", "DriverAge", "CarAge", "Density", "KMeans"]
    assert trial.frame.equals(draw().frame)
    for other in (draw(name="close"), draw(seed=1), draw(run=1)):
        assert not trial.frame["Y"].equals(other.frame["Y"])
