"""The compiled loops, beside the same sums in NumPy."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spark_gcwm.model import loops

# On both sides of a whole block of rows, and of the pairs and weights that are summed at once.
lengths = st.sampled_from([0, 1, 255, 256, 257, 700])
widths = st.integers(0, 7)


@given(lengths, widths, widths, widths)
def test_weighted_products_are_the_three_way_sums(n, p, q, b):
    rng = np.random.default_rng([n, p, q, b])
    left, right, weights = (rng.normal(size=(n, width)).T for width in (p, q, b))
    weights.setflags(write=False)
    for other, values in ((right, right), (None, left)):
        wanted = np.einsum("ai,bi,ji->abj", left, values, weights)
        assert_allclose(loops.weighted_products(left, other, weights), wanted, atol=1e-10)


@pytest.mark.parametrize("row", [0, 200, 299])
def test_an_infinite_value_shows_in_its_own_sums_and_in_no_others(row):
    left, weights = np.ones((3, 300)), np.ones((2, 300))
    left[2, row], weights[1, row] = np.inf, np.nan
    sums = loops.weighted_products(left, None, weights)
    assert np.isnan(sums[:, :, 1]).all()
    assert sums[:, :, 0].tolist() == [[300, 300, np.inf], [300, 300, np.inf], [np.inf] * 3]


@given(lengths, widths)
def test_sums_by_code_are_products_with_the_indicators(n, b):
    rng = np.random.default_rng([n, b])
    first, second = rng.integers(5, size=n).astype(np.uint8), rng.integers(3, size=n)
    x, z, scales, values = np.eye(5)[first], np.eye(3)[second], rng.random(n), rng.random((n, b))
    assert_allclose(loops.sums_by_code(first, 5, scales), scales @ x)
    assert_allclose(loops.scaled_sums_by_code(first, 5, scales, values), x.T * scales @ values)
    assert_allclose(loops.group_totals(first, 5, scales, values.T), values.T * scales @ x)
    wanted = np.einsum("ia,ib,ij->abj", x, z, values)
    assert_allclose(loops.crosstabs(first, second, (5, 3), values), wanted)


@pytest.mark.parametrize("codes", [[0, 2], [-1, 0], [0], [0, 1, 1]])
def test_codes_that_do_not_fit_are_refused_before_they_reach_other_memory(codes):
    codes, fitting, ones = np.array(codes), np.zeros(2, int), np.ones((2, 2))
    for sums in (
        lambda: loops.sums_by_code(codes, 2, ones[0]),
        lambda: loops.scaled_sums_by_code(codes, 2, ones[0], ones),
        lambda: loops.group_totals(codes, 2, ones[0], ones),
        lambda: loops.crosstabs(codes, fitting, (2, 2), ones),
        lambda: loops.crosstabs(fitting, codes, (2, 2), ones),
    ):
        with pytest.raises(ValueError, match="do not match"):
            sums()


def test_a_design_with_other_rows_than_its_weights_is_refused():
    with pytest.raises(ValueError, match="differ in their rows"):
        loops.weighted_products(np.ones((2, 5)), None, np.ones((2, 6)))


def test_a_loop_runs_from_an_archive_with_no_folder_to_keep_it_in(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "package.zip", "w") as package:
        package.write(Path(loops.__file__), "loops.py")
    no_folder = str(archive / "below-a-file")
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), no_folder)
    script = "import loops; print(loops.sums_by_code([1, 1], 2, [2, 3]))"
    environment = {**os.environ, **homes, "PYTHONPATH": str(archive)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed == "[0. 5.]\n"
