"""From the candidates to a result: the choice, its standard errors and its tables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from spark_gcwm.config import Config
from spark_gcwm.engines import Together
from spark_gcwm.fitting.candidate import CONVERGED, Candidate, select
from spark_gcwm.fitting.portfolio import Portfolio, Task
from spark_gcwm.fitting.standard_errors import uncertainties
from spark_gcwm.fitting.sweep import size_order
from spark_gcwm.model.kernel import Sums, accumulate
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Covariates, Rows
from spark_gcwm.pipeline.cautions import coefficient_warnings, sweep_warnings
from spark_gcwm.pipeline.exhibits import Exhibits
from spark_gcwm.pipeline.stages import Joint, Swept
from spark_gcwm.pricing.population import Census
from spark_gcwm.pricing.predictor import Predictor
from spark_gcwm.redaction import redact
from spark_gcwm.results.clusters import ClusterTask
from spark_gcwm.results.coefficients import coefficient_table, scalar_columns
from spark_gcwm.results.evaluation import FITTED, balance_warnings
from spark_gcwm.results.result import Result
from spark_gcwm.results.sweep import sweep_table

_TEST_COLUMNS = [
    *("scope", "component", "n_rows", "bic_plain", "bic_inflated"),
    *("statistic", "critical", "p_value", "inflated"),
]


def finish(
    config: Config,
    portfolio: Portfolio,
    swept: Swept,
    joints: Sequence[Joint],
    warnings: Sequence[str],
    numbering: Callable[[Mixture], Array] = size_order,
) -> Result:
    """`numbering` gives the order in which the chosen mixture's components are reported."""
    candidates = [*swept.candidates, *(joint.candidate for joint in joints)]
    chosen = select(
        [c for c in candidates if c.family in config.model.family], config.fit.criterion
    )
    assert chosen.mixture is not None
    order = numbering(chosen.mixture)
    mixture, encoding = chosen.mixture.take(order), portfolio.encoding

    portfolio.progress("standard errors and tables")
    clusters = ClusterTask.of(
        mixture, encoding.recipe, portfolio.sample.covariates, portfolio.sample_rows
    )
    baseline = swept.baseline.mixture
    exhibits = Exhibits(portfolio, mixture, baseline)
    census = Census.of(encoding.recipe, portfolio.sample)
    tasks: dict[str, tuple[Task, float]] = {
        "clusters": (clusters, 1.0),
        "population": (census, exhibits.share),
        **exhibits.tasks,
    }
    if not _has_information(chosen):
        tasks["sums"] = partial(_sums, chosen.mixture), 1.0
    found = dict(zip(tasks, portfolio.reduce_each(list(tasks.values())), strict=True))
    population = Together(volumes / exhibits.share for volumes in found["population"])

    sums = found.get("sums", chosen.sums)
    assert sums is not None
    errors = uncertainties(chosen.mixture, sums)
    errors = [errors[k] for k in order]
    balance, evaluations = exhibits.evaluations(found)
    tables = {
        "coefficients": coefficient_table(encoding, mixture, errors),
        "clusters": clusters.table(found["clusters"], scalar_columns(mixture, errors)),
        "sweep": sweep_table(candidates, chosen),
        "zero_inflation": _test_table(joints, chosen, order),
        **exhibits.tables(evaluations, errors),
    }
    warnings = [
        *warnings,
        *sweep_warnings(candidates, chosen, swept.baseline),
        *coefficient_warnings(tables["coefficients"], tables["clusters"]),
        *balance_warnings(balance, FITTED),
    ]
    return Result(
        Predictor(encoding.finished, encoding.in_units(mixture)),
        baseline and replace(encoding.in_units(baseline), marginals=()),
        _summary(config, portfolio, chosen, swept.baseline, balance.ratio, warnings),
        tables,
        {**exhibits.stored(), "population": census.exhibit(population, portfolio.profile)},
        redact(config.model_dump(mode="json", by_alias=True, exclude_none=True)),
    )


def _has_information(candidate: Candidate) -> bool:
    return candidate.sums is not None and (candidate.k == 1 or bool(candidate.sums.missing.size))


def _sums(mixture: Mixture, covariates: Covariates, rows: Rows) -> Sums:
    return accumulate(rows, mixture)


def _test_table(joints: Sequence[Joint], chosen: Candidate, order: Array) -> pd.DataFrame:
    """The chosen model's tests. If a plain family won, those of the first partition's cells."""
    own = next((joint for joint in joints if joint.candidate is chosen), None)
    rows = list((own or joints[0]).cells) if joints else []
    if own:
        rows += [own.tests[int(k)].row("joint", number) for number, k in enumerate(order)]
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def _summary(
    config: Config,
    portfolio: Portfolio,
    chosen: Candidate,
    baseline: Candidate,
    balance: float,
    warnings: list[str],
) -> dict[str, Any]:
    assert chosen.evidence is not None
    profile = portfolio.profile
    return {
        "n_rows": profile.n_rows,
        "family": chosen.family,
        "covariance": chosen.covariance,
        "k": chosen.k,
        "loglik": chosen.evidence.loglik,
        "n_params": chosen.evidence.n_params,
        "aic": chosen.criteria["aic"],
        "bic": chosen.criteria["bic"],
        "criterion": config.fit.criterion,
        "converged": chosen.status == CONVERGED,
        "passes": portfolio.passes,
        "starts": chosen.starts,
        "starts_at_best": chosen.hits,
        "actual_over_expected": balance if math.isfinite(balance) else None,
        "holdout_log_score": chosen.holdout,
        "baseline": {
            "family": baseline.family,
            "n_params": baseline.evidence and baseline.evidence.n_params,
            "loglik": baseline.evidence and baseline.evidence.loglik,
            "bic": baseline.criteria.get("bic"),
            "holdout_log_score": baseline.holdout,
        },
        "rows": {
            "read": profile.n_read,
            "fitted": profile.n_rows,
            "held_out": profile.n_held,
            "no_exposure": profile.n_empty,
            "invalid": profile.n_faulty,
        },
        "fingerprint": f"{profile.fingerprint:016x}",
        "warnings": warnings,
        "timings": {},
        "mlflow_run_id": None,
    }
