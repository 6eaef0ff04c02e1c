"""The evidence that goes with a fit: the comparison with one GLM, relativities and histograms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spark_gcwm.fitting.portfolio import Portfolio, Task
from spark_gcwm.fitting.standard_errors import Uncertainty
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Support
from spark_gcwm.pricing.evaluation import Balance, Evaluator, Plan, balance, rivals
from spark_gcwm.results.evaluation import FITTED, HELD_OUT, SAMPLED, Evaluation, comparison_table
from spark_gcwm.results.portraits import portrait_table
from spark_gcwm.results.relativities import portfolio_table, rating_factors, relativity_table
from spark_gcwm.results.shapes import histogram, most_telling, scatter

# An evaluation costs several passes' work a row, so a fit evaluates about this many at most.
_MOST_EVALUATED = 500_000


@dataclass(frozen=True)
class Exhibits:
    """Both mixtures are on the fit's own encoding. `baseline` is the single GLM."""

    portfolio: Portfolio
    mixture: Mixture
    baseline: Mixture | None

    @property
    def share(self) -> float:
        """Of the fitted rows, for whatever need not be exact."""
        # Rows that are equal, id and all, are taken or left together, so they count as one.
        return min(1.0, _MOST_EVALUATED / self.portfolio.profile.n_distinct)

    @property
    def tasks(self) -> dict[str, tuple[Task, float]]:
        """For the last pass, each with the share of the fitted rows that it needs."""
        tasks: dict[str, tuple[Task, float]] = {"evaluation": (self._on_fitted, self.share)}
        if self.share < 1:
            tasks["balance"] = partial(balance, self._mixtures[0]), 1.0
        return tasks

    def evaluations(self, found: Mapping[str, Any]) -> tuple[Balance, list[Evaluation]]:
        """From the results of `tasks`: the totals over all fitted rows, their evaluation, and that
        of any held-out ones."""
        sums = found["evaluation"]
        evaluations = [Evaluation(self._on_fitted, sums, SAMPLED if self.share < 1 else FITTED)]
        if self.portfolio.profile.n_held:
            held = self.portfolio.reduce(self._thorough, held=True)
            evaluations.append(Evaluation(self._thorough, held, HELD_OUT))
        return found.get("balance") or sums.models[0].balance, evaluations

    def tables(
        self, evaluations: Sequence[Evaluation], uncertainties: Sequence[Uncertainty]
    ) -> dict[str, pd.DataFrame]:
        portfolio, encoding = self.portfolio, self.portfolio.encoding
        sample, profile, recipe = portfolio.sample, portfolio.profile, encoding.recipe
        return {
            "cluster_profiles": portrait_table(
                self.mixture,
                sample.covariates,
                portfolio.sample_rows,
                self._numbers,
                self._thorough.levels,
                recipe.formula.response.name if recipe.support.continuous else None,
            ),
            "relativities": relativity_table(encoding, self.mixture, uncertainties, profile),
            "portfolio_relativities": portfolio_table(encoding, self._mixtures, sample, profile),
            "comparison": comparison_table(evaluations),
            **evaluations[-1].tables(),
        }

    def stored(self) -> dict[str, Any]:
        """What the report and `evaluate` need beyond the tables."""
        sample, rows = self.portfolio.sample, self.portfolio.sample_rows
        numbers, profile = sample.covariates.numbers, self.portfolio.profile
        marginals: dict[str, Any] = {}
        for marginal in self.mixture.marginals:
            for name in marginal.columns:
                if marginal.support is Support.LEVEL:
                    sizes = [profile.levels[name][v][0] for v in sample.covariates.levels[name]]
                    marginals[name] = {"shares": [size / profile.n_rows for size in sizes]}
                else:
                    marginals[name] = histogram(numbers[name], sample.counts, marginal.support)
        found = {"bands": self._plan.to_json(), "marginals": marginals, "scatter": None}
        if self._numbers:
            labels = self.mixture.labels(rows)
            name = most_telling(self._numbers, labels, sample.counts)
            continuous = self.portfolio.encoding.recipe.support.continuous
            found["scatter"] = scatter(
                name, numbers[name], rows.outcome.y, labels, sample.counts, continuous
            )
        return found

    @cached_property
    def _mixtures(self) -> tuple[Mixture, ...]:
        return rivals(self.mixture, self.baseline)

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        """The sample's numeric covariates that vary: not the response, a volume or an offset."""
        recipe = self.portfolio.encoding.recipe
        variables = (v for part in recipe.parts.values() for term in part.terms for v in term)
        names = recipe.marginal_columns(factors=False)
        names += [n for v in variables if not recipe.factor_of(v) for n in v.expression.numbers]
        numbers, levels = self.portfolio.sample.covariates.numbers, self.portfolio.encoding.levels
        return {
            name: numbers[name] for name in names if name not in levels and np.ptp(numbers[name])
        }

    @cached_property
    def _plan(self) -> Plan:
        support = self.portfolio.encoding.recipe.support
        return Plan.of(self._numbers, support, self.portfolio.sample_rows)

    @cached_property
    def _thorough(self) -> Evaluator:
        return self._plan.evaluator(self._mixtures, rating_factors(self.portfolio.encoding))

    @cached_property
    def _on_fitted(self) -> Evaluator:
        # One GLM takes so few passes that on a large table the full checks would double its time.
        hurried = len(self._mixtures) == 1 and not self.portfolio.sample.complete
        if hurried or self.portfolio.profile.n_held:
            return Evaluator(self._mixtures, {}, {})
        return self._thorough
