"""Making a design safe to fit: numeric columns centred and scaled, aliased columns left out."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spark_gcwm.data.design import Design
from spark_gcwm.model.rows import Array, Covariates

# A column that varies by less than this share of its size shows only rounding.
_CONSTANT = 1e-12
# A column is aliased if the earlier ones leave less than this share of its sum of squares.
_ALIASED = 1e-11


def conditioned(
    design: Design, covariates: Covariates, counts: Array, ranges: Mapping[str, tuple[float, float]]
) -> Design:
    """Each numeric column, less its regression on the terms that it contains, at unit variance.

    So a shift or a change of units does not reach the fit. Other terms are left out of that
    regression so that they can still be dropped by setting their coefficients to zero.
    A column that is zero in all these rows is scaled by `ranges`, those of the whole table.
    """
    raw = replace(design, conditioning=None).matrix(covariates) * np.sqrt(counts / counts.sum())
    transform = np.eye(len(raw))
    for j in design.numeric:
        term = set(design.columns[j].term)
        lower = [i for i in range(j) if set(design.columns[i].term) < term]
        size = np.linalg.norm(raw[j])
        for _ in range(2 if lower else 0):
            # The second round removes what rounding left of a large shift.
            slopes = np.linalg.lstsq(raw[lower] @ raw[lower].T, raw[lower] @ raw[j], rcond=1e-12)[0]
            raw[j] -= slopes @ raw[lower]
            transform[j] -= slopes @ transform[lower]
        spread = np.linalg.norm(raw[j])
        reach = math.prod(max(map(abs, ranges.get(variable.name, (1.0,)))) for variable in term)
        scale = (spread if spread > _CONSTANT * size else size) or reach or 1.0
        raw[j] /= scale
        transform[j] /= scale
    return replace(design, conditioning=transform)


def independent(gram: Array, n_rows: int) -> Array:
    """Which columns to keep, given X·Xᵀ of a conditioned design. Earlier columns come first."""
    rest = gram.copy()
    kept = np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if rest[j, j] > max(_ALIASED * gram[j, j], n_rows * (10 * _CONSTANT) ** 2):
            kept[j] = True
            rest[j:, j:] -= np.outer(rest[j, j:], rest[j, j:] / rest[j, j])
    return kept


def without_aliases(design: Design, kept: Array) -> Design:
    pairs = list(zip(design.columns, kept, strict=True))
    return Design(tuple(c for c, keep in pairs if keep), tuple(c for c, keep in pairs if not keep))
