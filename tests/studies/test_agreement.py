import numpy as np
import pytest

from spark_gcwm.studies.agreement import Agreement


def test_the_papers_confusion_table_gives_the_papers_figures():
    agreement = Agreement(np.array([[992, 3, 5], [0, 990, 10], [15, 20, 965]]))
    assert agreement.misclassification == pytest.approx(53 / 3000)
    assert agreement.purity == pytest.approx(0.9823, abs=5e-5)
    assert agreement.adjusted_rand == pytest.approx(0.9479, abs=5e-5)


def test_the_numbering_of_clusters_does_not_matter():
    truth = np.repeat([0, 1, 2], 4)
    agreement = Agreement.of(truth, np.array([2, 0, 1])[truth])
    assert agreement.matches.tolist() == [2, 0, 1]
    assert (agreement.misclassification, agreement.purity, agreement.adjusted_rand) == (0, 1, 1)


def test_a_spare_cluster_is_pure_but_misclassified():
    agreement = Agreement.of(np.array([0, 0, 0, 1, 1]), np.array([0, 0, 7, 3, 3]))
    assert agreement.n_clusters == 3
    assert agreement.misclassification == pytest.approx(0.2)
    assert agreement.purity == 1


def test_one_cluster_for_all_agrees_only_by_chance():
    agreement = Agreement.of(np.repeat([0, 1, 2], 5), np.zeros(15, dtype=int))
    assert agreement.misclassification == pytest.approx(2 / 3)
    assert agreement.adjusted_rand == pytest.approx(0)
