"""The sections `data` and `features`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from spark_gcwm.config.section import Location, Names, Section, one_of


class Source(Section):
    """Where a table is."""

    path: Location | None = None
    table: str | None = None
    query: str | None = None

    @property
    def given(self) -> list[str]:
        return [place for place in (self.path, self.table, self.query) if place is not None]

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if len(self.given) > 1:
            raise ValueError("give only one of path, table and query")
        return self


class ClaimsConfig(Source):
    key: str
    amount: str


class DataConfig(Source):
    id: str | None = None
    claims: ClaimsConfig | None = None
    where: str | None = None
    on_invalid: Annotated[str, one_of(("error", "drop"))] = "error"


class FeatureConfig(Section):
    source: str | None = Field(default=None, alias="from")
    breaks: tuple[float, ...] | None = Field(default=None, min_length=1)
    groups: dict[str, Names] | None = None
    default: str | None = None
    base: str | None = None
    missing: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.breaks and self.groups:
            raise ValueError("give breaks or groups, not both")
        if self.breaks and any(low >= high for low, high in pairwise(self.breaks)):
            raise ValueError("breaks must rise")
        if self.default is not None and not self.groups:
            raise ValueError("default is the group of the levels that groups leaves out")
        group_of: dict[str, str] = {}
        for group, levels in (self.groups or {}).items():
            for level in levels:
                if group_of.setdefault(level, group) != group:
                    raise ValueError(f"'{level}' is in both '{group_of[level]}' and '{group}'")
        return self
