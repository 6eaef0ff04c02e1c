"""The interface of a marginal: the distribution of some covariates within each component.

Every marginal is an exponential family: log p_k(x) = ν_k · [1, T(x)] + log h(x). The kernel
therefore needs only T(x) and ν_k, and all that is particular to a marginal runs on the driver.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from spark_gcwm.model.rows import Array, Covariates, Support


@dataclass(frozen=True)
class MarginalSpec:
    """A marginal as the configuration asks for it."""

    kind: str
    columns: tuple[str, ...]
    trials: int | None = None


class Marginal(ABC):
    """The distribution of some covariates in each of K components. Immutable.

    `totals` are the sufficient statistics Σ_i r_ik [1, T(x_i)], of shape (K, 1 + t).
    """

    kind: ClassVar[str]
    support: ClassVar[Support]
    # Whether one marginal holds all the columns of its kind, or each column gets its own.
    multivariate: ClassVar[bool] = False
    # Whether the configuration gives each column a number of trials.
    needs_trials: ClassVar[bool] = False
    columns: tuple[str, ...]
    # The step in which each column was recorded, if its values are taken for intervals.
    resolutions: Array | None = None

    @classmethod
    @abstractmethod
    def pooled(cls, spec: MarginalSpec, covariates: Covariates, case_weights: Array) -> Self:
        """A single component that roughly fits all the rows. It fixes T for a whole fit."""

    @abstractmethod
    def statistics(self, covariates: Covariates) -> Array:
        """T(x), of shape (t, n). It does not depend on the components' parameters."""

    def log_base(self, covariates: Covariates) -> Array | float:
        """log h(x)."""
        return 0.0

    @property
    @abstractmethod
    def natural(self) -> Array:
        """ν, of shape (K, 1 + t)."""

    @property
    @abstractmethod
    def n_params(self) -> int:
        """The number of free parameters, over all components."""

    @abstractmethod
    def estimate(self, totals: Array) -> Self:
        """The M-step. The result has one component per row of `totals`, whatever K is now."""

    @abstractmethod
    def move(self, step: Array) -> Self:
        """The marginal a step (n_params,) away, in free coordinates centred on this one."""

    @abstractmethod
    def derivatives(self, totals: Array) -> tuple[Array, Array]:
        """In the coordinates of `move`, at zero: ∂ν of shape (K, 1 + t, n_params), and the
        complete information −∇² Σ_k ν_k · totals_k."""

    @abstractmethod
    def take(self, components: Array) -> Self:
        """The given components, in that order."""

    @abstractmethod
    def density(self, column: str, values: Array) -> Array:
        """Each component's density or probability of one column's values (or codes): (K, n)."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self: ...

    def constrained(self, covariance: str) -> Self:
        """The marginal whose next `estimate` has that covariance structure, if it has any."""
        return self

    def with_resolutions(self, covariates: Covariates) -> Self:
        """The marginal in which a component may sit on a tied value, as a discrete one can."""
        return self

    def collapsed(self) -> str | None:
        """The column, if any, on which a component's variance has all but vanished."""
        return None
