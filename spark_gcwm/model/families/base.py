"""What a response family provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from spark_gcwm.model.rows import Array, Outcome, Support

# One array (n,) for each of the family's parts, then one number for each of its scalars.
Predictors: TypeAlias = Sequence[Array]

# A trial step may overshoot wildly. Below this exponent even a squared score stays finite.
_LARGEST_EXPONENT = 150.0


def bounded_exp(x: Array) -> Array:
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


class Jet(NamedTuple):
    """A function of the predictors for each row, with its first two derivatives.

    `hessian` is the lower triangle: hessian[i][j] for j <= i.
    """

    value: Array
    gradient: Sequence[Array]
    hessian: Sequence[Sequence[Array]]


class Family(ABC):
    """The law q(y | x) of the response, as a function of unconstrained predictors."""

    name: str
    support: Support
    # The linear predictors, each named after the design that feeds it.
    parts: tuple[str, ...] = ("mean",)
    # Positive constants of a component, fitted as their logarithms.
    scalars: tuple[str, ...] = ()
    # The keys of the model section that the family takes, and those it cannot do without.
    options: frozenset[str] = frozenset()
    required: frozenset[str] = frozenset()
    # The link in use. exp(coefficient) is a relativity under "log", an odds ratio under "logit".
    link: str = "log"

    @abstractmethod
    def log_density(self, outcome: Outcome, predictors: Predictors) -> Jet:
        """log q(y | x) with every constant, on the response's own scale."""

    @abstractmethod
    def start(self, outcome: Outcome, counts: Array) -> Sequence[float]:
        """Constant predictors that roughly fit the rows, each of which counts `counts` times."""

    @abstractmethod
    def moments(self, outcome: Outcome, predictors: Predictors) -> tuple[Array, Array]:
        """The mean and the variance of the response: inf where one does not exist."""

    @abstractmethod
    def survival(self, outcome: Outcome, predictors: Predictors, t: Array) -> Array:
        """P(Y > t), for any real t."""

    @abstractmethod
    def tail_mean(self, outcome: Outcome, predictors: Predictors, t: Array) -> Array:
        """E[Y · 1{Y > t}], for any real t."""

    @abstractmethod
    def simulate(self, outcome: Outcome, predictors: Predictors, rng: np.random.Generator) -> Array:
        """One draw of the response for each row."""

    @abstractmethod
    def deviance(self, outcome: Outcome, mean: Array) -> Array:
        """Each row's unit deviance from a predicted mean, without its prior weight."""

    @property
    def plain(self) -> "Family | None":
        """The same family without its zero inflation, or None if it has none."""
        return None

    def with_link(self, link: str | None) -> "Family":
        """The family under one of its links, or its default. Raises ValueError for another."""
        if link not in (None, self.link):
            raise ValueError(f"the {self.name} family takes the link {self.link}, not '{link}'")
        return self

    def unit(self, scalars: Array) -> float:
        """A sizeable change in the mean predictor, which steps are measured against."""
        return 1.0

    def spread(self, scalars: Array) -> float | None:
        """The variance-like number that goes to zero when a component collapses on tied values."""
        return float(np.exp(scalars[0])) if self.support.continuous else None
