"""What a model reads from a table. A recipe depends on the columns' types, not on their values."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from spark_gcwm.data.columns import HIDDEN_PREFIX, is_numeric
from spark_gcwm.data.expressions import Expression
from spark_gcwm.data.features import Feature
from spark_gcwm.data.formula import Formula, Part, Variable, parse_formula
from spark_gcwm.errors import InputError, suggest
from spark_gcwm.model.marginals import MARGINALS, MarginalSpec
from spark_gcwm.model.rows import Support

if TYPE_CHECKING:
    from spark_gcwm.config import Config


@dataclass(frozen=True)
class Recipe:
    """
    parts: the linear predictors, "mean" and perhaps "zero".
    conditions: exposure, weights, trials, limit and deductible, where given.
    factors: how each factor is made, by its name.
    plain_factors: the factors that the formula names without C().
    observed: False when rows are priced, and the response is not read.
    """

    formula: Formula
    parts: Mapping[str, Part]
    support: Support
    conditions: Mapping[str, Expression]
    marginals: tuple[MarginalSpec, ...]
    factors: Mapping[str, Feature]
    plain_factors: tuple[str, ...]
    id: str | None = None
    observed: bool = True

    @classmethod
    def of(cls, config: "Config", schema: pa.Schema) -> "Recipe":
        formula = parse_formula(config.model.formula)
        families = config.model.families
        parts = {"mean": formula.mean}
        if any(family.plain for family in families):
            parts["zero"] = formula.zero or Part()
        elif formula.zero:
            raise InputError(
                f"model.formula has a zero part after |, which the {families[0].name} family "
                "lacks. Remove it, or choose a zero-inflated family."
            )
        # Rows must suit every family in a sweep, and Support runs from the widest to the narrowest.
        support = max((family.support for family in families), key=list(Support).index)
        conditions = {key: Expression.of(value) for key, value in config.model.conditions.items()}
        bare = cls(
            formula, parts, support, conditions, config.model.marginal_specs, {}, (), config.data.id
        )
        features = {
            name: Feature(**{**dict(feature), "source": feature.source or name})
            for name, feature in config.features.items()
        }
        labels = config.fit.start.labels if config.fit.start else None
        recipe = bare._with_factors(features, schema, [labels] if labels else [])
        recipe.require_columns(schema)
        return recipe

    def factor_of(self, variable: Variable) -> str | None:
        """The factor that a formula's variable stands for, or None for a number."""
        column = variable.expression.column
        return column if variable.role == "C" or column in self.plain_factors else None

    @cached_property
    def expressions(self) -> list[Expression]:
        """Every number that the model computes from a row."""
        found = [self.formula.response] if self.observed else []
        found += self.conditions.values()
        found += [v.expression for v in self._variables() if not self.factor_of(v)]
        found += [offset for part in self.parts.values() for offset in part.offsets]
        found += [Expression.of(name) for name in self.marginal_columns(factors=False)]
        return list(dict.fromkeys(found))

    @cached_property
    def numbers(self) -> list[str]:
        """The columns that are read as numbers, other than to be banded."""
        return list(dict.fromkeys(name for e in self.expressions for name in e.numbers))

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the model cannot do without. The id is not among them."""
        return list(dict.fromkeys([*self.numbers, *(f.source for f in self.factors.values())]))

    def marginal_columns(self, factors: bool) -> list[str]:
        specs = [
            s for s in self.marginals if (MARGINALS[s.kind].support is Support.LEVEL) == factors
        ]
        return [name for spec in specs for name in spec.columns]

    def require_columns(self, schema: pa.Schema) -> None:
        """Raise an InputError that names each column that the table lacks."""
        known = [name for name in schema.names if not name.startswith(HIDDEN_PREFIX)]
        faults = []
        for name in dict.fromkeys([*self.columns, *([self.id] if self.id else [])]):
            if name in self.factors and name in self.numbers and name not in known:
                faults.append(f"'{name}' is a factor, but the model uses it as a number.")
            elif name not in known:
                faults.append(f"The data has no column '{name}'. {suggest(name, known)}")
            elif known.count(name) > 1:
                faults.append(f"The data has more than one column named '{name}'. Rename one.")
            elif pa.types.is_nested(schema.field(name).type):
                faults.append(f"'{name}' holds lists or records, not numbers or levels.")
        if faults:
            raise InputError("\n".join(faults))

    def to_json(self) -> dict[str, Any]:
        return {
            "formula": self.formula.text,
            "parts": list(self.parts),
            "support": self.support.value,
            "conditions": {key: expression.text for key, expression in self.conditions.items()},
            "marginals": [asdict(spec) for spec in self.marginals],
            "factors": {name: asdict(feature) for name, feature in self.factors.items()},
            "plain_factors": list(self.plain_factors),
            "id": self.id,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Recipe":
        formula = parse_formula(stored["formula"])
        parts = {"mean": formula.mean, "zero": formula.zero or Part()}
        return cls(
            formula,
            {name: parts[name] for name in stored["parts"]},
            Support(stored["support"]),
            {key: Expression.parse(text) for key, text in stored["conditions"].items()},
            tuple(
                MarginalSpec(spec["kind"], tuple(spec["columns"]), spec["trials"])
                for spec in stored["marginals"]
            ),
            {name: Feature(**feature) for name, feature in stored["factors"].items()},
            tuple(stored["plain_factors"]),
            stored["id"],
        )

    def _variables(self) -> Iterator[Variable]:
        return (v for part in self.parts.values() for term in part.terms for v in term)

    def _with_factors(
        self, features: Mapping[str, Feature], schema: pa.Schema, more: list[str]
    ) -> "Recipe":
        """A name is a factor if it is a feature or holds no numbers, or is used as one."""
        texts = {field.name for field in schema if not is_numeric(field.type)}
        columns = {v: v.expression.column for v in self._variables() if v.expression.column}
        plain = [c for v, c in columns.items() if v.role != "C" and (c in features or c in texts)]
        recipe = replace(self, plain_factors=tuple(dict.fromkeys(plain)))
        names = [column for variable, column in columns.items() if recipe.factor_of(variable)]
        names += self.marginal_columns(factors=True) + more
        names += [name for expression in recipe.expressions for name, _ in expression.compared]
        for name in [*names, *recipe.numbers]:
            if name not in features and name not in schema.names:
                known = [*features, *(n for n in schema.names if not n.startswith(HIDDEN_PREFIX))]
                raise InputError(f"The data has no column '{name}'. {suggest(name, known)}")
        return replace(recipe, factors={name: features.get(name, Feature(name)) for name in names})
