"""The registry of marginal distributions for the covariates."""

from spark_gcwm.model.marginals.base import Marginal, MarginalSpec
from spark_gcwm.model.marginals.categorical import Categorical
from spark_gcwm.model.marginals.counts import BinomialMarginal, PoissonMarginal
from spark_gcwm.model.marginals.covariance import STRUCTURES
from spark_gcwm.model.marginals.gaussian import GaussianMarginal
from spark_gcwm.model.marginals.lognormal import LogNormalMarginal

__all__ = ["MARGINALS", "STRUCTURES", "Marginal", "MarginalSpec"]

MARGINALS: dict[str, type[Marginal]] = {
    "gaussian": GaussianMarginal,
    "lognormal": LogNormalMarginal,
    "categorical": Categorical,
    "poisson": PoissonMarginal,
    "binomial": BinomialMarginal,
}
