"""The report of `evaluate`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spark_gcwm.reporting import canvas
from spark_gcwm.reporting.evidence import evidence_sections, metric_facts
from spark_gcwm.reporting.findings import Names, balance_checks, comparison_check
from spark_gcwm.reporting.page import Grid, Page, Section
from spark_gcwm.results.evaluation import EVALUATED
from spark_gcwm.results.result import Result
from spark_gcwm.results.wording import figure


def evaluation_page(
    result: Result, metrics: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> str:
    comparison, inputs = tables["comparison"], metrics["inputs"]
    names = Names.of(result, comparison)
    verdict = comparison_check(result, comparison, names)
    checks = [
        *filter(None, [verdict]),
        *balance_checks(metrics["actual_over_expected"], EVALUATED, metrics["warnings"]),
    ]
    given = Grid(
        "As given to evaluate", {"Argument": list(inputs), "Value": list(inputs.values())}, labels=2
    )
    with canvas.style():
        sections = [
            Section("What was found", checks),
            *evidence_sections(tables, names),
            Section("Inputs", [given]),
        ]
    facts = [
        ("Rows", f"{metrics['n_rows']:,}"),
        ("Model", "{family}, K = {k}".format(**result.summary)),
        ("Deviance", figure(metrics["deviance"], 4)),
        *metric_facts(comparison),
    ]
    formula = result.predictor.encoding.recipe.formula.text
    title = f"{names.response}: predictions against outcomes"
    return Page("Evaluation", title, formula, facts, sections).html()
