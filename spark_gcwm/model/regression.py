"""One component's GLM."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_gcwm.model.design_matrix import DesignMatrix
from spark_gcwm.model.families.base import Derivatives, Family, Predictors
from spark_gcwm.model.penalised.terms import NO_TERMS, PenalisedTerms
from spark_gcwm.model.rows import Array, Rows, Support, end_to_end


@dataclass(frozen=True)
class Regression:
    """One component's GLM: a family and its parameters. A point mass has none.

    values: each part's coefficients in turn, then the logarithms of the family's scalars.
    widths: the number of coefficients in each part.
    free: which values are estimated. The others, of terms left out, stay at zero.
    penalised: the terms that it shares with the mixture's other components, beside its own values.
    """

    family: Family
    values: Array
    widths: tuple[int, ...]
    free: Array
    penalised: PenalisedTerms = NO_TERMS

    @classmethod
    def of(
        cls,
        family: Family,
        coefficients: Mapping[str, Array],
        scalars: Array,
        penalised: PenalisedTerms = NO_TERMS,
    ) -> "Regression":
        parts = [coefficients[part] for part in family.parts]
        values = np.concatenate([*parts, scalars]).astype(float)
        return cls(
            family, values, tuple(map(len, parts)), np.ones(len(values), dtype=bool), penalised
        )

    @cached_property
    def spans(self) -> list[slice]:
        """Where each predictor's parameters lie in `values`."""
        return end_to_end([*self.widths, *[1] * len(self.family.scalars)])

    def span(self, part: str) -> slice:
        return self.spans[self.family.parts.index(part)]

    @property
    def coefficients(self) -> dict[str, Array]:
        return {part: self.values[self.span(part)] for part in self.family.parts}

    @property
    def scalars(self) -> Array:
        return self.values[sum(self.widths) :]

    @property
    def n_params(self) -> int:
        return int(np.count_nonzero(self.free))

    @property
    def unit(self) -> float:
        """A sizeable change in the first predictor."""
        if not self.family.parts:
            return 1.0
        return self.family.unit(self.scalars, self.values[self.spans[0]])

    @property
    def units(self) -> Array:
        """A sizeable change in each free parameter."""
        units = np.ones(len(self.values))
        units[: sum(self.widths[:1])] = self.unit
        return units[self.free]

    @property
    def magnitudes(self) -> Array:
        """For each free parameter: its absolute value in a binary regression, where separation
        can send it far, and zero elsewhere."""
        magnitudes = np.zeros(len(self.values))
        for part in self.family.parts:
            if part == "zero" or self.family.support is Support.BINARY:
                magnitudes[self.span(part)] = np.abs(self.coefficients[part])
        return magnitudes[self.free]

    def predictors(self, rows: Rows) -> Predictors:
        linear = []
        for part, coefficients in self.coefficients.items():
            linear.append(rows.designs[part].product(coefficients))
            if part in rows.offsets:
                linear[-1] += rows.offsets[part]
            if self.penalised.terms:
                linear[-1] += self.penalised.predictor(part, rows)
        return [*linear, *self.scalars]

    def log_density(self, rows: Rows) -> Derivatives:
        return self.family.log_density(rows.outcome, self.predictors(rows))

    def designs(self, rows: Rows) -> list[DesignMatrix]:
        """Each predictor's design. That of a scalar is a column of ones."""
        ones = [rows.ones] * len(self.family.scalars)
        return [*(rows.designs[part] for part in self.family.parts), *ones]

    def move(self, step: Array) -> "Regression":
        return self.with_free_values(self.values[self.free] + step)

    def with_free_values(self, free_values: Array) -> "Regression":
        values = self.values.copy()
        values[self.free] = free_values
        return replace(self, values=values)

    def without(self, positions: Array) -> "Regression":
        """The regression with the given values held at zero."""
        free = self.free.copy()
        free[positions] = False
        return replace(self, values=self.values * free, free=free)

    def with_all_terms(self) -> "Regression":
        """The regression with every value free again."""
        return replace(self, free=np.ones_like(self.free))

    def with_coefficients(self, coefficients: Mapping[str, Array]) -> "Regression":
        values = Regression.of(self.family, coefficients, self.scalars).values
        return replace(self, values=values * self.free)
