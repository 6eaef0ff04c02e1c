"""A first configuration for a table, as commented YAML that is known to pass the row checks."""

import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from spark_gcwm.config import DataConfig, load_config
from spark_gcwm.data.columns import is_text, spellings_of
from spark_gcwm.data.faults import counted
from spark_gcwm.data.headers import Note, visible
from spark_gcwm.data.roles import Candidate, exposure_among, response_among, trials_among
from spark_gcwm.data.tokens import spelt
from spark_gcwm.engines import Engine, Table
from spark_gcwm.engines.headers import first_rows, matched
from spark_gcwm.errors import InputError
from spark_gcwm.pipeline.admission import admit_rows
from spark_gcwm.pipeline.load import pack
from spark_gcwm.pipeline.source import model_table, open_table
from spark_gcwm.redaction import redact

_SAMPLE_ROWS = 500_000
_MOST_LEVELS = 30
# A covariate that would cost more of the rows than this is left out.
_MOST_UNUSABLE = 0.05
# A first model should be quick, and have enough rows for each coefficient in each component.
_MOST_COEFFICIENTS = 80
_ROWS_PER_COEFFICIENT = 10
_COMPONENTS = "1..3"


@dataclass
class _Draft:
    """Sections as a configuration has them, and remarks to print above their keys."""

    tree: dict[str, dict[str, Any]]
    remarks: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def set(self, section: str, key: str, value: Any, *remarks: str) -> None:
        self.tree[section][key] = value
        self.remarks.setdefault((section, key), []).extend(remarks)

    def lines(self) -> Iterator[str]:
        for section, keys in self.tree.items():
            yield from [f"{section}:"] * bool(keys)
            for key, value in keys.items():
                for remark in self.remarks.get((section, key), ()):
                    yield from (f"  # {line}" for line in textwrap.wrap(remark, 96))
                yield f"  {_yaml(key)}: {_yaml(redact({key: value})[key])}"


def draft(data: DataConfig, engine: Engine, response: str | None = None) -> str:
    table = matched(open_table(data, engine), [], also_checked=[response] if response else [])
    refusals = {n.column: n.refusal for n in Note.among(table.schema.names) if n.refusal}
    columns = _sample(table)
    y = response_among(columns, response)
    given = data.model_dump(exclude_defaults=True)
    found = _Draft({"data": given, "features": {}, "model": {"formula": ""}})
    others = [column for column in columns if column is not y]
    if data.id is None and (ids := [column for column in others if column.is_id]):
        found.set("data", "id", ids[0].name, "Named in messages, and kept in scores.")
    others = [c for c in others if c.name != found.tree["data"].get("id")]
    used = _add_family(found, y, others)
    _add_terms(found, y, [column for column in others if column is not used], refusals)
    found.set("model", "k", _COMPONENTS, "The numbers of clusters to try. 1 is a plain GLM.")
    n_rows = _add_checks(found, engine)
    head = (
        f"# A first guess from {counted(n_rows, 'row')}. Review it, save it as model.yaml, then:\n"
        "#   spark-gcwm fit model.yaml --out results"
    )
    return "\n".join([head, *found.lines(), ""])


def _sample(table: Table) -> list[Candidate]:
    schema, names = table.schema, visible(table.schema.names)
    names = [n for n in names if names.count(n) == 1]
    names = [n for n in names if not pa.types.is_nested(schema.field(n).type)]
    batches = first_rows(table, names, _SAMPLE_ROWS).reduce(names, lambda batch: [batch])
    if not batches or not names:
        raise InputError("The table has no rows.")
    rows = pa.Table.from_batches(batches).unify_dictionaries()
    return [Candidate(name, rows[name].combine_chunks()) for name in names]


def _add_family(found: _Draft, y: Candidate, others: list[Candidate]) -> Candidate | None:
    """Returns the column that became the exposure or the trials."""
    exposure, trials = exposure_among(others), trials_among(others, y)
    counts = y.is_claim_count or (y.is_count and not y.is_amount and y.numbers.min() == 0)
    if trials and y.is_count:
        found.set("model", "family", "binomial", "Successes out of a number of trials.")
        found.set("model", "trials", trials.name)
        return trials
    if counts and y.numbers.max() == 1 and not exposure:
        found.set("model", "family", "bernoulli", "The response is 0 or 1.")
    elif counts:
        remark = "A count. Try zip or zinb for an excess of zeros, and negbin for a long tail."
        found.set("model", "family", "poisson", remark)
        if exposure:
            found.set("model", "exposure", exposure.name, "Time at risk: its log is the offset.")
        return exposure
    elif y.is_amount or y.is_skewed:
        remark = "A positive amount. Try gamma, inverse_gaussian or pareto as well."
        found.set("model", "family", "lognormal", remark)
        if np.any(y.numbers == 0) or y.unusable > _MOST_UNUSABLE:
            earlier, condition = found.tree["data"].get("where"), f"{spelt(y.name)} <> 0"
            condition = f"({earlier}) AND {condition}" if earlier else condition
            found.set("data", "where", condition, "Only rows with a claim have an amount.")
    else:
        found.set("model", "family", "gaussian", "Neither a count nor a skewed amount.")
    return None


def _add_terms(
    found: _Draft, y: Candidate, columns: list[Candidate], refusals: dict[str, str]
) -> None:
    n_rows = np.count_nonzero(y.numbers) if "where" in found.tree["data"] else len(y.numbers)
    room = min(_MOST_COEFFICIENTS, n_rows // _ROWS_PER_COEFFICIENT) - 1
    terms, skewed, remarks = [], [], []
    for column in columns:
        name = spelt(column.name)
        is_factor = not column.is_number or (column.is_code and column.n_distinct <= _MOST_LEVELS)
        size = column.n_distinct - 1 if is_factor else 1
        reason = refusals.get(column.name) or _why_not(column, is_factor)
        if reason or size > room:
            remarks.append(f"Left out: {column.name}. {reason or 'The model is large enough.'}")
            continue
        room -= size
        if is_factor:
            _add_feature(found, column)
            numerals = column.is_number or len(column.numbers) > 0
            terms.append(f"C({name})" if numerals else name)
        elif column.is_skewed:
            terms.append(f"log({name})")
            skewed.append(column.name)
        else:
            terms.append(f"I({name})" if is_text(column.values.type) else name)
    how = "A number is a straight line. To band one: features: {Age: {breaks: [18, 25, 40, 65]}}"
    formula = f"{spelt(y.name)} ~ {' + '.join(terms) or 1}"
    found.set("model", "formula", formula, *[how] * bool(terms), *remarks)
    if skewed:
        remark = "These are positive and skewed. Their distribution helps to define the clusters."
        found.set("model", "marginals", {"lognormal": skewed}, remark)


def _why_not(column: Candidate, is_factor: bool) -> str | None:
    if column.n_distinct < 2:
        return "It is constant." if column.n_distinct else "It is empty."
    if column.is_id:
        return "It looks like an id."
    if column.is_outcome or exposure_among([column]):
        return "It looks like an outcome or a measure of volume, not a rating factor."
    if pa.types.is_temporal(column.values.type):
        return "It is a date or a time."
    if (is_factor or column.is_code) and column.n_distinct > _MOST_LEVELS:
        return f"It has {column.n_distinct:,} levels. Group them under features."
    if not is_factor and column.unusable > _MOST_UNUSABLE:
        return f"It has no number in {column.unusable:.0%} of the rows."
    return None


def _add_feature(found: _Draft, column: Candidate) -> None:
    feature: dict[str, Any] = {}
    remarks = []
    if clashes := spellings_of(column.factor.levels):
        feature["groups"] = {same[0]: same for same in clashes}
        remarks.append("Spellings that differ only in case are merged.")
    if column.unusable:
        same = [level for level in column.factor.levels if level.casefold() == "unknown"]
        feature["missing"] = min(same, default="unknown")
        remarks.append("Empty values become a level.")
    if feature:
        found.set("features", column.name, feature, " ".join(remarks))


def _add_checks(found: _Draft, engine: Engine) -> int:
    """Put all rows through the fit's own checks, and return their number."""
    config = load_config(found.tree, ["data.on_invalid=drop"])
    recipe, blocks = pack(config, model_table(config, engine)[0])
    try:
        profile = blocks.profile
    finally:
        blocks.release()
    admit_rows(config, recipe, profile)
    if profile.faults:
        rows = counted(profile.n_faulty, "row")
        remark = f"{rows} cannot be used, and will be listed in rejected.csv:"
        found.set("data", "on_invalid", "drop", remark, *profile.faults.lines(remedies=False))
    return profile.n_read


def _yaml(value: Any) -> str:
    """On one line, with quotes wherever YAML could misread a text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    text = str(value)
    if re.fullmatch(r"[\w/]([\w./()~+ -]*[\w)])?", text) and text != "null":
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
