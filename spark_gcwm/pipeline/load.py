"""The load stage: from a table to checked, cached blocks, their encoding and the sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from spark_gcwm.config import Config
from spark_gcwm.data.condensing import Condenser
from spark_gcwm.data.hashing import lacks_id
from spark_gcwm.data.lots import ALIKE, CONTENT, RowHasher
from spark_gcwm.data.packing import Packer
from spark_gcwm.data.profile import Profile
from spark_gcwm.data.sampling import Sample, Sampler
from spark_gcwm.data.selection import RowSelector
from spark_gcwm.data.validation import validate_model, validate_rows
from spark_gcwm.design.design import Design
from spark_gcwm.design.encoding import Encoding
from spark_gcwm.design.spec import ModelSpec
from spark_gcwm.design.standardization import independent, standardized, without_aliases
from spark_gcwm.engines import AdditiveTuple, Blocks, Table
from spark_gcwm.engines.base import Spread
from spark_gcwm.errors import InputError
from spark_gcwm.fitting.callbacks import Callback
from spark_gcwm.fitting.formula_terms import formula_terms
from spark_gcwm.fitting.passes import Total
from spark_gcwm.fitting.stand_ins import CondensedStandIn, SampleStandIn, StandIn
from spark_gcwm.fitting.starts.proposals import Starts
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.marginals import MARGINALS
from spark_gcwm.model.pooling import Pooling
from spark_gcwm.model.rows import Array, Rows
from spark_gcwm.sources.table import holdout_columns
from spark_gcwm.tabular.columns import COPY
from spark_gcwm.tabular.headers import header_of, visible
from spark_gcwm.text import first_few

# The scan that packs the blocks, and the one that draws the sample.
_LOADING_PASSES = 2
# The larger sample's least and greatest size, relative to the first, and its bounds in rows and as
# a share of the table. A larger share would cost more time than the passes that it saves.
_LEAST_LARGER, _MOST_LARGER = 4, 32
_MOST_SAMPLE_ROWS, _MOST_SHARE = 2_000_000, 1 / 8
# The same bounds for the cells of the condensed table, many of which are empty.
_MOST_CELLS, _MOST_CELL_SHARE = 250_000, 1 / 4
# An offset is taken for the log of the exposure if their difference has less than this share of
# that log's spread, which allows for rounding.
_SAME_AS_LOG = 0.05


def with_lots(config: Config, table: Table, also: Sequence[str] = ()) -> Table:
    """The table, with the columns that decide which rows are held out, and those in `also`.

    A row with a group or an id needs none. The others are numbered within each set of rows
    with equal covariates, for which Spark shuffles.
    """
    spec = ModelSpec.of(config, table.schema, table.notes)
    if spec.group or (spec.id and not table.map_reduce([spec.id], _count_without_id)):
        return table
    names = table.schema.names
    wanted = {*spec.columns, spec.id, *also, *(set(names) - set(visible(names)))}
    wanted |= {header_of(name, names) for name in holdout_columns(config)}
    columns, hasher = [name for name in names if name in wanted], RowHasher(spec)
    schema = hasher.schema(pa.schema([table.schema.field(name) for name in columns]))
    return table.map(columns, hasher, schema).ranked(COPY, within=ALIKE, by=CONTENT)


def _count_without_id(ids: pa.RecordBatch) -> int:
    return int(lacks_id(ids.column(0)).sum())


def pack(config: Config, table: Table, keep_lots: bool = False) -> tuple[ModelSpec, Blocks]:
    """Pack the model's columns. A held-out share or `keep_lots` needs `with_lots` first."""
    packer = Packer(
        ModelSpec.of(config, table.schema, table.notes), config.fit.held_lots, keep_lots
    )
    return packer.spec, table.pack(packer.columns(table.schema), packer, packer.spec.group)


def load(
    config: Config,
    spec: ModelSpec,
    blocks: Blocks,
    spread: Spread,
    callback: Callback,
    bases: Mapping[str, str] | None = None,
) -> tuple[TrainingData, list[str]]:
    """The training data, and warnings. `bases` are base levels to keep where the data has them."""
    callback.progress("checking and packing the rows")
    profile = blocks.profile
    warnings = validate_rows(config, spec, profile)
    encoding = _encoding(spec, profile, bases or {})

    callback.progress(f"drawing a sample of the {profile.n_rows:,} rows")
    sample = _sample(config, blocks, encoding, profile, config.fit.sample_rows)
    marginals = tuple(
        MARGINALS[marginal.kind].pooled(marginal, sample.covariates, sample.case_weights)
        for marginal in spec.marginals
    )
    if tied_clusters := config.model.ties == "mass":
        marginals = tuple(marginal.with_resolutions(sample.covariates) for marginal in marginals)
    encoding = replace(encoding, marginals=marginals)
    data = TrainingData(
        blocks,
        spread,
        profile,
        encoding,
        config.fit.held_lots,
        callback,
        _LOADING_PASSES,
        sample,
        pooling=Pooling(config.model.pooling),
        tied_clusters=tied_clusters,
        holds_out_periods=bool(spec.group and config.fit.holdout_where),
    )
    data = _without_aliases(_standardized(data, encoding.designs))
    data.penalised = formula_terms(data)
    for family in config.model.families:
        single = Starts(data, family, marginals, data.penalised).single()
        validate_model(single, max(config.model.k), profile.n_rows)
    data.stand_in = _stand_in(config, data)
    return data, [*warnings, *_design_warnings(data), *_offset_warnings(data)]


def _sample(
    config: Config, blocks: Blocks, encoding: Encoding, profile: Profile, size: int
) -> Sample:
    drawn = blocks.map_reduce(Sampler.of(encoding, _fitted(config), profile, size, config.fit.seed))
    assert drawn is not None
    return drawn.merged()


def _stand_in(config: Config, data: TrainingData) -> StandIn | None:
    """The condensed table or a larger sample, where that saves more than the pass that it takes."""
    is_mixture = max(config.model.k) > 1
    is_inflated = any(family.count_family for family in config.model.families)
    if data.sample.complete or not (is_mixture or is_inflated):
        return None
    return _condensed(config, data) or (_larger_sample(config, data) if is_mixture else None)


def _condensed(config: Config, data: TrainingData) -> StandIn | None:
    if data.tied_clusters:
        return None  # Bands would hide the tied values that may be clusters.
    most = int(min(_MOST_CELLS, _MOST_CELL_SHARE * data.profile.n_rows))
    condenser = Condenser.of(data.encoding, _fitted(config), data.profile, data.sample, most)
    if condenser is None:
        return None
    data.passes += 1
    sums = data.blocks.map_reduce(condenser, condenser.result_bytes)
    assert sums is not None
    rows, of_sample = condenser.table(sums, data.sample.covariates)
    return CondensedStandIn(rows, data.sample_rows, rows.take(of_sample))


def _larger_sample(config: Config, data: TrainingData) -> StandIn | None:
    encoding, profile, first = data.encoding, data.profile, config.fit.sample_rows
    size = int(min(_MOST_LARGER * first, _MOST_SAMPLE_ROWS, _MOST_SHARE * profile.n_distinct))
    if size < _LEAST_LARGER * first:
        return None
    data.passes += 1
    return SampleStandIn(encoding, _sample(config, data.blocks, encoding, profile, size))


def _fitted(config: Config) -> RowSelector:
    return RowSelector(lots=(config.fit.held_lots, 1.0))


def _encoding(spec: ModelSpec, profile: Profile, kept_bases: Mapping[str, str]) -> Encoding:
    levels, bases = {}, {}
    for name, feature in spec.factors.items():
        table = profile.levels[name]
        levels[name] = feature.ordered(list(table))
        # Rounded, so that a tie does not hang on the order in which exposure was added up.
        volumes = {v: float(f"{table[v][1]:.10g}") for v in levels[name] if v in table}
        kept = kept_bases.get(name) if kept_bases.get(name) in table else None
        bases[name] = feature.base or kept or max(volumes, key=volumes.__getitem__)
    return Encoding.of(spec, levels, bases)


def _standardized(data: TrainingData, designs: Mapping[str, Design]) -> TrainingData:
    sample, ranges = data.sample, data.profile.ranges
    designs = {
        part: standardized(design, sample.covariates, sample.case_weights, ranges)
        for part, design in designs.items()
    }
    return replace(data, encoding=replace(data.encoding, designs=designs))


def _grams(rows: Rows) -> AdditiveTuple:
    return AdditiveTuple(x.cross_product(rows.case_weights) for x in rows.designs.values())


def _without_aliases(data: TrainingData) -> TrainingData:
    """Drop aliased design columns. That takes a pass only if some are aliased in the sample."""

    def independent_in(grams: AdditiveTuple) -> list[Array]:
        pairs = zip(data.encoding.designs.values(), grams, strict=True)
        return [independent(design, gram, data.profile.n_rows) for design, gram in pairs]

    kept = independent_in(in_sample := _grams(data.sample_rows))
    if all(mask.all() for mask in kept):
        return data
    if not data.sample.complete:
        size = sum(gram.nbytes for gram in in_sample)
        kept = independent_in(data.map_reduce([Total(_grams, size=size)])[0])
    if not all(mask.any() for mask in kept):
        raise InputError("model.formula: every term is zero in every row. Add an intercept.")
    pairs = zip(data.encoding.designs.items(), kept, strict=True)
    designs = {part: without_aliases(design, mask) for (part, design), mask in pairs}
    return _standardized(data, designs)


def _design_warnings(data: TrainingData) -> list[str]:
    encoding, warnings = data.encoding, []
    for part, design in encoding.designs.items():
        if design.aliased:
            shown = first_few([column.label for column in design.aliased], 10)
            warnings.append(
                f"Aliased, and left out of the {part} part: {shown}. Each is constant, or a "
                "combination of the terms before it."
            )
    for name, levels in encoding.levels.items():
        if len(levels) == 1:
            warnings.append(f"{name} is constant ('{levels[0]}'), so it explains nothing.")
    return warnings


def _offset_warnings(data: TrainingData) -> Iterator[str]:
    """An offset repeats the exposure if it reads that column, or is its log under another name."""
    spec, covariates = data.encoding.spec, data.sample.covariates
    if (exposure := spec.conditions.get("exposure")) is None:
        return
    log_exposure = np.log(exposure.evaluate(covariates))
    for offset in spec.parts["mean"].offsets:
        remainder = np.std(offset.evaluate(covariates) - log_exposure)
        if exposure.column in offset.numbers or remainder < _SAME_AS_LOG * np.std(log_exposure):
            yield (
                f"{exposure.name} counts twice: model.exposure adds its log as an offset, and the "
                f"formula has offset({offset.text}) too. Unless that is meant, remove one of them."
            )
