"""The sections `model`, `zero_inflation` and `fit`."""

import re
from typing import Annotated, Any, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from spark_gcwm.config.section import Location, Names, Section, listed, one_of
from spark_gcwm.model.criteria import CRITERIA
from spark_gcwm.model.families import FAMILIES, Family
from spark_gcwm.model.marginals import MARGINALS, STRUCTURES, MarginalSpec

# The search's work grows with the cube of K.
MOST_COMPONENTS = 20
# The keys that say on which terms the response was observed: the fields of an Outcome.
CONDITIONS = ("exposure", "weights", "trials", "limit", "deductible")


def _component_counts(value: Any) -> Any:
    if isinstance(value, str) and (
        ends := re.fullmatch(r"\s*(\d{1,3})\s*\.\.\s*(\d{1,3})\s*", value)
    ):
        if int(ends[1]) > int(ends[2]):
            raise ValueError(f"the range {value} is empty; write the smaller number first")
        return list(range(int(ends[1]), int(ends[2]) + 1))
    if isinstance(value, str) and not value.strip().isdigit():
        raise ValueError(f"'{value}' is not a number (3), a range (1..4) or a list ([2, 4])")
    return list(value) if isinstance(value, range) else listed(value)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("the list is empty")
    return tuple(dict.fromkeys(values))


_Some = (BeforeValidator(listed), AfterValidator(_distinct))
_NumberOrColumn: TypeAlias = Annotated[float | str, Field(union_mode="left_to_right")]


class ModelConfig(Section):
    formula: str
    family: Annotated[tuple[Annotated[str, one_of(FAMILIES)], ...], *_Some]
    link: str | None = None
    exposure: str | None = None
    weights: str | None = None
    trials: _NumberOrColumn | None = None
    limit: _NumberOrColumn | None = None
    deductible: _NumberOrColumn | None = None
    marginals: dict[Annotated[str, one_of(MARGINALS)], Names | dict[str, PositiveInt]] = Field(
        default={}
    )
    covariance: Annotated[tuple[Annotated[str, one_of(STRUCTURES)], ...], *_Some] = ("VVV",)
    k: Annotated[
        tuple[Annotated[int, Field(ge=1, le=MOST_COMPONENTS)], ...],
        BeforeValidator(_component_counts),
        AfterValidator(lambda counts: tuple(sorted(_distinct(counts)))),
    ] = (1, 2, 3, 4)

    @property
    def families(self) -> list[Family]:
        return [FAMILIES[name].with_link(self.link) for name in self.family]

    @property
    def conditions(self) -> dict[str, float | str]:
        return {key: getattr(self, key) for key in CONDITIONS if getattr(self, key) is not None}

    @property
    def marginal_specs(self) -> tuple[MarginalSpec, ...]:
        specs = []
        for kind, marginal in MARGINALS.items():
            columns = self.marginals.get(kind, ())
            if marginal.multivariate and columns:
                specs.append(MarginalSpec(kind, tuple(columns)))
            else:
                trials = columns if isinstance(columns, dict) else {}
                specs += [MarginalSpec(kind, (name,), trials.get(name)) for name in columns]
        return tuple(specs)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for family in self.families:
            for key in self.conditions.keys() - family.options:
                takers = ", ".join(name for name, f in FAMILIES.items() if key in f.options)
                raise ValueError(f"the {family.name} family takes no {key}. These do: {takers}")
            for key in family.required - self.conditions.keys():
                raise ValueError(f"the {family.name} family needs model.{key}")
        if len({family.support.continuous for family in self.families}) > 1:
            raise ValueError(
                "family mixes counts with amounts, whose likelihoods cannot be compared. "
                "Fit them separately"
            )
        columns = [name for spec in self.marginal_specs for name in spec.columns]
        for name in columns:
            if columns.count(name) > 1:
                raise ValueError(f"'{name}' is listed twice under marginals")
        return self


class ZeroInflationConfig(Section):
    partition: Annotated[str, one_of(("bp", "poisson", "bernoulli"))] = "bp"
    keep: Annotated[str, one_of(("tested", "always"))] = "tested"
    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    select_terms: bool = False


class StartConfig(Section):
    """A start of the user's own, in place of the search."""

    model: Location | None = None
    labels: str | None = None

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if (self.model is None) == (self.labels is None):
            raise ValueError("give either model or labels")
        return self


class FitConfig(Section):
    seed: int = Field(default=0, ge=0, lt=2**63)
    criterion: Annotated[str, one_of((*CRITERIA, "holdout"))] = "bic"
    holdout: float = Field(default=0.0, ge=0, lt=1)
    method: Annotated[str, one_of(("newton", "em"))] = "newton"
    effort: int = Field(default=2, ge=1, le=10)
    start: StartConfig | None = None
    max_iterations: PositiveInt | None = None
    tolerance: float = Field(default=1e-5, gt=0)
    sample_rows: int = Field(default=30_000, ge=100, le=1_000_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.criterion == "holdout" and not self.holdout:
            raise ValueError("criterion: holdout needs rows set aside; set fit.holdout, say to 0.2")
        return self
