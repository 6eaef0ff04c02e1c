"""The partition study: how well each method classifies, before and after the joint finish."""

from collections.abc import Callable
from functools import cache, partial

import pandas as pd

from spark_gcwm.config import Config
from spark_gcwm.fitting.partition import Partition
from spark_gcwm.fitting.portfolio import Portfolio
from spark_gcwm.pipeline.stages import Stages, Swept
from spark_gcwm.studies import settings
from spark_gcwm.studies.agreement import Agreement
from spark_gcwm.studies.study import Study
from spark_gcwm.studies.trial import Record, Trial, attempt, converged

_METHODS = ("poisson", "bernoulli", "bp")
_SCORES = ("misclassification", "purity", "adjusted_rand")


def _measure(trial: Trial) -> list[Record]:
    population = trial.population
    model = {"family": "zip", "formula": f"{population.formula} | {' + '.join(population.terms)}"}
    configs = {m: trial.config(model, zero_inflation={"partition": m}) for m in _METHODS}
    best = Agreement.of(trial.truth, population.classify(trial.frame))
    scored = partial(_scores, best.misclassification)
    records = attempt(lambda: [scored(best)], [{"method": "true model", "stage": "floor"}])
    with trial.loaded(configs["bp"]) as portfolio:
        # BP's sweep holds the other two methods' sweeps.
        swept = cache(Stages(configs["bp"], portfolio, None).sweep)
        for method, config in configs.items():
            fit = _Fit(trial, config, portfolio, swept)
            for stage, agreement in {"cells": fit.before, "joint": fit.after}.items():
                blank = {"method": method, "stage": stage}
                records += attempt(partial(_one_record, scored, agreement), [blank])
    return records


class _Fit:
    """One method's stages, each run when it is first needed."""

    def __init__(
        self, trial: Trial, config: Config, portfolio: Portfolio, swept: Callable[[], Swept]
    ) -> None:
        self._trial, self._portfolio, self._swept = trial, portfolio, swept
        self._stages = Stages(config, portfolio, None)

    def before(self) -> Agreement:
        cells = self._partition().labelling.cells(self._trial.rows(self._portfolio))
        return Agreement.of(self._trial.truth, cells)

    def after(self) -> Agreement:
        (joint,) = self._stages.refine(self._swept(), [self._partition()])
        return self._trial.agreement(self._portfolio, converged(joint.candidate))

    def _partition(self) -> Partition:
        return self._stages.partition(self._swept())[0]


def _one_record(
    scored: Callable[[Agreement], Record], agreement: Callable[[], Agreement]
) -> list[Record]:
    return [scored(agreement())]


def _scores(floor: float, agreement: Agreement) -> Record:
    return {
        "clusters": agreement.n_clusters,
        **{name: getattr(agreement, name) for name in _SCORES},
        "above_floor": agreement.misclassification - floor,
    }


def _summarise(repeats: pd.DataFrame) -> Record:
    row = {"clusters": repeats["clusters"].mean()}
    for name in _SCORES:
        row |= {name: repeats[name].mean(), f"{name}_sd": repeats[name].std()}
    excess = repeats["above_floor"]
    return {
        **row,
        "above_floor": excess.mean(),
        "above_floor_mc_error": excess.sem(),
        "above_floor_max": excess.max(),
    }


PARTITION = Study(
    "partition", settings.PARTITION, ("fit.effort=1",), ("method", "stage"), _measure, _summarise
)
