"""The registry of response families."""

from spark_gcwm.model.families.base import Family
from spark_gcwm.model.families.bernoulli import Bernoulli, NoClaim
from spark_gcwm.model.families.gamma import Gamma
from spark_gcwm.model.families.gaussian import Gaussian
from spark_gcwm.model.families.inflated import ZeroInflated
from spark_gcwm.model.families.lognormal import LogNormal
from spark_gcwm.model.families.poisson import Poisson

__all__ = ["FAMILIES", "NO_CLAIM", "Family"]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        LogNormal(),
        Gamma(),
        Poisson(),
        Bernoulli(),
        ZeroInflated("zip", Poisson()),
    )
}

NO_CLAIM: Family = NoClaim()
