"""Information criteria. Lower is better for all of them."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Evidence(NamedTuple):
    """What a criterion is made from. `log_certainty` is Σ_i log max_k r_ik."""

    loglik: float
    n_params: int
    n_rows: int
    log_certainty: float = 0.0


def _penalised(evidence: Evidence, penalty: float) -> float:
    return -2 * evidence.loglik + penalty * evidence.n_params


def aic(evidence: Evidence) -> float:
    return _penalised(evidence, 2)


def bic(evidence: Evidence) -> float:
    return _penalised(evidence, math.log(evidence.n_rows))


def _inflation(evidence: Evidence) -> float:
    """n / (n − m − 1), the small-sample factor."""
    spare = evidence.n_rows - evidence.n_params - 1
    return evidence.n_rows / spare if spare > 0 else math.inf


def _aicc(evidence: Evidence) -> float:
    return _penalised(evidence, 2 * _inflation(evidence))


CRITERIA: dict[str, Callable[[Evidence], float]] = {
    "aic": aic,
    "aicc": _aicc,
    "aicu": lambda e: _aicc(e) + e.n_rows * math.log(_inflation(e)),
    "aic3": lambda e: _penalised(e, 3),
    "awe": lambda e: _penalised(e, 3 + 2 * math.log(e.n_rows)),
    "bic": bic,
    "caic": lambda e: _penalised(e, 1 + math.log(e.n_rows)),
    "icl": lambda e: bic(e) - 2 * e.log_certainty,
}
