"""Making a design safe to fit: numeric columns centred and scaled, aliased columns left out."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from spark_gcwm.design.design import Design, Standardization
from spark_gcwm.design.formula.terms import Term
from spark_gcwm.model.design_matrix import DenseDesign, normal_equations
from spark_gcwm.model.rows import Array, Covariates

# A column that varies by less than this share of its size shows only rounding.
_CONSTANT = 1e-12
# A column is aliased if the earlier ones leave less than this share of its sum of squares.
_ALIASED = 1e-11
# So is a level of which they leave less than this share of all the rows. A rare level that common
# ones add up to is left with their rounding, which is large beside its own sum of squares.
_ALIASED_LEVEL = 1e-12
# A column is nearly collinear with the earlier ones if they leave less than this share of its sum
# of squares. Its second derivatives would then lose digits to rounding.
_COLLINEAR = 1e-3
# A term explains a nearly collinear column if it accounts for this many times what is left over.
_EXPLAINS = 3.0


def standardized(
    design: Design,
    covariates: Covariates,
    case_weights: Array,
    ranges: Mapping[str, tuple[float, float]],
) -> Design:
    """The design as the fit sees it: no shift, unit or near collinearity reaches the solver.

    Each numeric column loses its regression on the terms that it contains, and gets unit variance.
    A column that earlier ones all but reproduce, as Year does Year², loses its regression on those
    too. No other term enters a regression, so the others can still be dropped by setting their
    coefficients to zero. A column that is zero in all these rows is scaled by `ranges`, those of
    the whole table.
    """
    design = replace(design, standardization=None)
    if not len(design.numeric):
        return design
    columns = _Columns(design, covariates, case_weights / case_weights.sum())
    for j in design.numeric:
        term, size = design.columns[j].term, math.sqrt(columns.gram[j, j])
        contained = _before(j, design, [t for t in design.terms if set(t) < set(term)])
        left = columns.regressed(j, contained)
        # Powers of one column can be told apart down to rounding. Columns of the table may
        # themselves be rounded, so they are held to the test for aliasing below.
        related = _before(j, design, [t for t in design.terms if _reads(t) <= _reads(term)])
        if related != contained:
            columns.replace(j, left, 1.0)
            less = columns.regressed(j, related)
            left = less if less.norm < _COLLINEAR**0.5 * left.norm else left
        reach = math.prod(max(map(abs, ranges.get(variable.name, (1.0,)))) for variable in term)
        divisor = left.norm if left.norm > _CONSTANT * size else size
        columns.replace(j, left, divisor or reach or 1.0)
    transform = columns.transform.copy()
    for j, explaining in _nearly_collinear(design, columns.gram):
        left = columns.regressed(j, explaining)
        transform[j] = left.combination / left.norm
    return replace(design, standardization=Standardization.of(transform))


class _Remainder(NamedTuple):
    """What a regression leaves of a column, its norm, and the original columns' weights in it."""

    values: Array
    norm: float
    combination: Array


class _Columns:
    """A design's columns on weighted rows, whose numeric ones are changed in place.

    gram, transform: their cross-product, and the matrix T that made them from the original ones.
    """

    def __init__(self, design: Design, covariates: Covariates, shares: Array) -> None:
        self._matrix, self._shares = design.coded_matrix(covariates), shares
        self.gram, self.transform = self._matrix.cross_product(shares), design.transform

    def regressed(self, j: int, others: list[int]) -> _Remainder:
        """What is left of column j after its regression on the others."""
        values, slopes = self._matrix.column(j).copy(), np.zeros(len(self.gram))
        combination, solve = self.transform[j], normal_equations(self.gram[np.ix_(others, others)])
        # The second round removes what rounding left of a large shift.
        for _ in range(2 if others else 0):
            slopes[others] = solve(self._matrix.transposed_product(self._shares * values)[others])
            values -= self._matrix.product(slopes)
            combination = combination - slopes @ self.transform
        return _Remainder(values, math.sqrt(self._shares @ values**2), combination.copy())

    def replace(self, j: int, remainder: _Remainder, divisor: float) -> None:
        """Make numeric column j that remainder, over the divisor."""
        dense, values = self._matrix.blocks[0], remainder.values / divisor
        assert isinstance(dense, DenseDesign)
        dense.values[np.searchsorted(self._matrix.positions[0], j)] = values
        self.transform[j] = remainder.combination / divisor
        self.gram[j] = self.gram[:, j] = self._matrix.transposed_product(self._shares * values)


def _before(j: int, design: Design, terms: list[Term]) -> list[int]:
    """The positions of those terms' columns that come before column j."""
    return [i for term in terms for i in range(j)[design.terms[term].span]]


def _reads(term: Term) -> set[str]:
    """The columns of the table that a term is made from."""
    return {name for variable in term for name in variable.expression.numbers}


def _nearly_collinear(design: Design, gram: Array) -> Iterator[tuple[int, list[int]]]:
    """Each such column, with the columns of the earlier terms that explain it.

    Levels alone are never nearly collinear: they differ by a whole row, or are aliased.
    """
    root = _root(gram, _floors(design, gram, 1))
    kept, norms = np.flatnonzero(np.diag(root)), np.sqrt(np.diag(gram))
    root = root[np.ix_(kept, kept)]
    for i in np.flatnonzero(np.diag(root) < _COLLINEAR**0.5 * norms[kept]):
        # Row i of the inverse makes what is left of that column, scaled to a norm of 1.
        weights = np.zeros(len(gram))
        weights[kept] = solve_triangular(root, kept == kept[i], trans="T", lower=True)
        large = np.abs(weights) * norms > _EXPLAINS
        if large[design.numeric].any():
            terms = [name for name, term in design.terms.items() if large[term.span].any()]
            yield kept[i], _before(kept[i], design, terms)


def _root(gram: Array, floors: Array) -> Array:
    """Cholesky's lower factor, with a column of zeros for each aliased column.

    That is one of which the earlier columns leave a sum of squares no greater than its floor. A
    matrix with any is halved until they stand alone, so that LAPACK does nearly all of the work.
    """
    root, failed = lapack.dpotrf(gram, lower=True)
    if not failed and (np.diag(root) ** 2 > floors).all():
        return root
    root = np.zeros_like(gram)
    if half := len(gram) // 2:
        root[:half, :half] = _root(gram[:half, :half], floors[:half])
        if len(kept := np.flatnonzero(np.diag(root))):
            first = root[np.ix_(kept, kept)]
            root[half:, kept] = solve_triangular(first, gram[kept, half:], lower=True).T
        below = root[half:, :half]
        root[half:, half:] = _root(gram[half:, half:] - below @ below.T, floors[half:])
    return root


def _floors(design: Design, gram: Array, total_weight: float) -> Array:
    """For each column, the most that earlier ones may leave of it for it to be aliased."""
    shares = np.full(len(gram), _ALIASED_LEVEL)
    shares[design.numeric] = (10 * _CONSTANT) ** 2
    return np.maximum(_ALIASED * np.diag(gram), total_weight * shares)


def independent(design: Design, gram: Array, n_rows: int) -> Array:
    """Which columns to keep, given XᵀX of a standardized design. Earlier columns come first."""
    return np.diag(_root(gram, _floors(design, gram, n_rows))) > 0


def without_aliases(design: Design, kept: Array) -> Design:
    pairs = list(zip(design.columns, kept, strict=True))
    return Design(tuple(c for c, keep in pairs if keep), tuple(c for c, keep in pairs if not keep))
