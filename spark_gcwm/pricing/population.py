"""How a portfolio's covariates are distributed: the aggregates that a later refit compares with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_gcwm.data.profile import Profile
from spark_gcwm.data.recipe import Recipe
from spark_gcwm.data.sampling import Sample
from spark_gcwm.engines import Together
from spark_gcwm.model.rows import Array, Covariates, Rows

_DECILES = np.arange(1, 10) / 10


@dataclass(frozen=True)
class Census:
    """Adds up the volume in each bin of each numeric covariate. A bin includes its lower cut.

    typical: a middling value of each number that pricing reads.
    """

    cuts: Mapping[str, Sequence[float]]
    typical: Mapping[str, float]

    @classmethod
    def of(cls, recipe: Recipe, sample: Sample) -> "Census":
        priced, numbers = replace(recipe, observed=False), sample.covariates.numbers
        cuts = {}
        for name in replace(priced, conditions={}).numbers:
            values = numbers[name]
            deciles = set(_quantiles(values, sample.counts))
            # Where one value holds the lowest tenth or more, the next one starts a bin.
            if min(deciles) <= values.min() < values.max():
                deciles.add(float(values[values > values.min()].min()))
            cuts[name] = sorted(cut for cut in deciles if cut > values.min())
        medians = {name: _quantiles(numbers[name], sample.counts)[4] for name in priced.numbers}
        return cls(cuts, medians)

    def __call__(self, covariates: Covariates, rows: Rows) -> Together:
        weights = volumes(rows)
        return Together(
            np.bincount(
                np.searchsorted(cuts, covariates.numbers[name], "right"), weights, len(cuts) + 1
            )
            for name, cuts in self.cuts.items()
        )

    def exhibit(self, sums: Together, profile: Profile) -> dict[str, Any]:
        """As stored with a model."""
        return {
            "cuts": dict(self.cuts),
            "typical": dict(self.typical),
            "bins": {name: own.tolist() for name, own in zip(self.cuts, sums, strict=True)},
            "levels": {
                name: {level: table[level][1] for level in sorted(table)}
                for name, table in profile.levels.items()
            },
        }


def volumes(rows: Rows) -> Array:
    """Each row's exposure, else its weight, else 1."""
    outcome = rows.outcome
    measure = outcome.weights if outcome.exposure is None else outcome.exposure
    return rows.counts if measure is None else rows.counts * measure


def _quantiles(values: Array, weights: Array) -> list[float]:
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    return values[order[np.searchsorted(mass, _DECILES * mass[-1])]].astype(float).tolist()
