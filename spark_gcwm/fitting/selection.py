"""Model selection: the candidates of a sweep, and the choice among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from spark_gcwm.design.encoding import Encoding
from spark_gcwm.errors import InputError
from spark_gcwm.fitting.solvers.base import Fit
from spark_gcwm.fitting.storage import mixture_from_json, mixture_to_json
from spark_gcwm.model.criteria import CRITERIA, FitStatistics
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.paired import PairedScores
from spark_gcwm.model.rows import Array

CONVERGED, NOT_CONVERGED, DEGENERATE = "converged", "not converged", "degenerate"
ABSURD, STOPPED = "absurd prices", "stopped"
_BEHIND = "it was too far behind to be chosen"
# The least standard error of a gap in total log score. Two candidates with all but the same prices
# have next to none, and would be told apart by where their refits happened to stop.
_LEAST_ERROR = 0.5


class FoldScores(NamedTuple):
    """A candidate's cross-validated means per row.

    Each standard error is that of the gap to the best. The best log score is sought only among the
    candidates whose deviance is near the best.
    search_charge: what has been taken off the log score because the folds start from an optimum
        that was chosen on all the rows. The deviance bears the same charge, in its own units.
    verdict: NEAR_BEST, or the score by which it is more than one standard error behind.
    """

    deviance: float
    deviance_std_error: float
    log_score: float
    log_score_std_error: float
    search_charge: float
    verdict: str


NEAR_BEST, WORSE_DEVIANCE, WORSE_LOG_SCORE = "near the best", "worse deviance", "worse log score"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A sweep's result for one family, covariance structure and K.

    starts, starts_at_best: how many starts were tried, and how many of them reached this optimum.
    holdout: the mean log density of y given x on the held-out rows.
    note: why no start survived, why it was stopped, why its prices are absurd, or why a warm start
        was passed over.
    cv: its scores on the folds, if it was cross-validated.
    fit: the solver's last point, if it is still in memory.
    """

    family: str
    covariance: str
    k: int
    status: str = DEGENERATE
    mixture: Mixture | None = None
    statistics: FitStatistics | None = None
    trace: tuple[float, ...] = ()
    starts: int = 0
    starts_at_best: int = 0
    holdout: float | None = None
    note: str = ""
    fit: Fit | None = field(default=None, repr=False)
    cv: FoldScores | None = None

    @property
    def eligible(self) -> bool:
        return self.mixture is not None and self.status != ABSURD

    def with_fit(self, fit: Fit, n_rows: int) -> "Candidate":
        fitted = replace(
            self,
            status=CONVERGED if fit.converged else NOT_CONVERGED,
            mixture=fit.mixture,
            statistics=fit.statistics(n_rows),
            trace=fit.trace,
            fit=replace(fit, radius=None, stride=None),
        )
        return fitted.stopped("it converged") if fit.abandoned else fitted

    def stopped(self, before: str) -> "Candidate":
        return replace(self, status=STOPPED, note=f"{_BEHIND}, so it was left before {before}")

    def name_among(self, candidates: Sequence["Candidate"]) -> str:
        if any(other.covariance != self.covariance for other in candidates):
            return f"{self.family} {self.covariance}, K = {self.k}"
        return f"{self.family}, K = {self.k}"

    @property
    def criteria(self) -> dict[str, float]:
        statistics = self.statistics
        return {name: rule(statistics) for name, rule in CRITERIA.items()} if statistics else {}

    def to_json(self, encoding: Encoding) -> dict[str, Any]:
        """As a stage stores it, with the coefficients in the data's units."""
        mixture = self.mixture and mixture_to_json(encoding.in_units(self.mixture))
        return {
            "family": self.family,
            "covariance": self.covariance,
            "k": self.k,
            "status": self.status,
            "mixture": mixture,
            "evidence": self.statistics,
            "trace": self.trace,
            "starts": self.starts,
            "hits": self.starts_at_best,
            "holdout": self.holdout,
            "note": self.note,
            "sums": None,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], encoding: Encoding) -> "Candidate":
        as_stored = ("family", "covariance", "k", "status", "starts", "holdout", "note")
        return cls(
            **{key: stored[key] for key in as_stored},
            mixture=stored["mixture"] and encoding.from_units(mixture_from_json(stored["mixture"])),
            statistics=stored["evidence"] and FitStatistics(*stored["evidence"]),
            trace=tuple(stored["trace"]),
            starts_at_best=stored["hits"],
        )


def select(candidates: Sequence[Candidate], criterion: str) -> Candidate:
    """The best by the criterion; of equals, the first."""
    survivors = [candidate for candidate in candidates if candidate.eligible]
    if not survivors:
        causes = "\n".join(f"  {c.name_among(candidates)}: {c.note}" for c in candidates)
        if any(candidate.status == ABSURD for candidate in candidates):
            raise InputError(
                f"No model is safe to price with.\n{causes}\n"
                "The usual cause is a coefficient that runs off in a component that holds none of "
                "a level's rows. Set model.pooling: partial, which holds the components near one "
                "GLM. Or include 1 in model.k, use fewer terms, or try another family."
            )
        raise InputError(
            f"No model survived: every start was degenerate.\n{causes}\n"
            "Try a smaller model.k, fewer terms, or more starts (fit.effort). For a column with "
            "tied values, set model.ties: mass, leave those rows out (data.where), band it and "
            "give it a categorical marginal, or, if the response is capped, set model.limit. A "
            "tweedie may need its model.power fixed."
        )
    if criterion == "holdout":
        return max(survivors, key=lambda candidate: candidate.holdout or 0.0)
    if criterion == "cv":
        return min(survivors, key=_cv_rank)
    return min(survivors, key=lambda candidate: candidate.criteria[criterion])


def with_cv_scores(
    candidates: Sequence[Candidate],
    deviance: PairedScores,
    log_score: PairedScores,
    n_rows: int,
    discrete: bool,
) -> list[Candidate]:
    """Each with its scores, and whether they are within one standard error of the best.

    A mixture's optimum is the best of S starts on all the rows, the folds' own included. By chance
    alone, the best of S is expected to gain up to log S in log-likelihood, so that is charged.
    """
    charges = np.log([c.starts if c.k > 1 else 1 for c in candidates]) / n_rows
    finite = deviance.means[np.isfinite(deviance.means)]
    dispersion = 1.0 if discrete or not len(finite) else finite.min()
    deviances, log_scores = deviance.means + 2 * dispersion * charges, log_score.means - charges
    least = _LEAST_ERROR / n_rows * (1 - np.eye(len(candidates)))
    everyone = np.ones(len(candidates), dtype=bool)
    priced_well, deviance_errors = _near_best(
        -deviances, np.maximum(deviance.errors, 2 * dispersion * least), everyone
    )
    near, log_score_errors = _near_best(
        log_scores, np.maximum(log_score.errors, least), priced_well
    )
    verdicts = np.select([near, priced_well], [NEAR_BEST, WORSE_LOG_SCORE], WORSE_DEVIANCE)
    columns = (deviances, deviance_errors, log_scores, log_score_errors, charges, verdicts)
    rows = zip(candidates, *(column.tolist() for column in columns), strict=True)
    return [replace(candidate, cv=FoldScores(*scores)) for candidate, *scores in rows]


def _near_best(means: Array, errors: Array, among: Array) -> tuple[Array, Array]:
    """A mask of those `among` within one standard error of their highest, and those errors.

    A score that is finite for none of them, as under an infinite mean, rules none out.
    """
    finite = among & np.isfinite(means)
    if not finite.any():
        return among, np.full(len(means), np.nan)
    best = np.where(finite, means, -np.inf).argmax()
    return finite & (means[best] - means <= errors[best]), errors[best]


def _cv_rank(candidate: Candidate) -> tuple[float, ...]:
    """Of those near the best: the smallest K, then the fewest parameters, then the log score."""
    if candidate.cv is None:
        return ()  # It has no rival.
    assert candidate.statistics is not None
    n_params = round(candidate.statistics.degrees_of_freedom)
    return candidate.cv.verdict != NEAR_BEST, candidate.k, n_params, -candidate.cv.log_score
