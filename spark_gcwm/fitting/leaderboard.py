"""The leaderboard of a sweep's candidates, by which one that cannot win is stopped."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from spark_gcwm.fitting.absurd_prices import PriceCheck
from spark_gcwm.fitting.selection import CONVERGED, Candidate
from spark_gcwm.fitting.solvers.base import Fit
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.criteria import CRITERIA, FitStatistics
from spark_gcwm.model.mixture import Mixture

# A candidate always gets this many steps on all the rows. Most need fewer.
_PATIENCE = 8
# It is then credited with this many times what it expects to gain, or gained in its last few steps.
_OPTIMISM, _LAST_STEPS = 10, 4
# And with this much more, for a plateau that it may yet leave.
_SLACK = 20.0


@dataclass
class Leaderboard:
    """The best criterion so far among the finished candidates that are fit to be chosen.

    Cross-validation and a holdout cannot be foreseen from a likelihood, so under them none loses.
    """

    data: TrainingData
    criterion: str
    best: float = math.inf

    @classmethod
    def of(
        cls, data: TrainingData, criterion: str, candidates: Iterable[Candidate]
    ) -> "Leaderboard":
        leaderboard = cls(data, criterion)
        for candidate in candidates:
            leaderboard.enter(candidate)
        return leaderboard

    def enter(self, candidate: Candidate) -> None:
        """One whose prices are absurd on the sample will be passed over, so it beats no other."""
        score = candidate.criteria.get(self.criterion, math.inf)
        if candidate.mixture and candidate.status == CONVERGED and score < self.best:
            check = PriceCheck.of(self.data, [candidate.mixture], None)
            if check.reasons(check(self.data.sample_rows)) == [None]:
                self.best = score

    def beats(self, mixture: Mixture, statistics: FitStatistics, gain: float = 0) -> bool:
        """Even if the mixture gained so much, and its zero parts all failed their tests."""
        if self.best == math.inf:
            return False
        spared = sum(
            c.free[c.span("zero")].sum() for c in mixture.components if c.family.count_family
        )
        loglik, freedom = statistics.loglik + gain + _SLACK, statistics.degrees_of_freedom - spared
        # The memberships might become certain, too.
        return (
            CRITERIA[self.criterion](FitStatistics(loglik, freedom, statistics.n_rows)) > self.best
        )

    def lost(self, fit: Fit) -> bool:
        """Whether a fit that is slow to converge is also too far behind to be chosen."""
        if len(fit.trace) <= _PATIENCE or self.best == math.inf:
            return False
        gain = _OPTIMISM * max(fit.quadratic().gain, fit.trace[-1] - fit.trace[-1 - _LAST_STEPS])
        statistics = fit.statistics(self.data.profile.n_rows)
        return self.beats(fit.mixture, statistics, gain)
