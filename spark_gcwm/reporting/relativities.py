"""The section on relativities, and the one on the coefficients behind them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spark_gcwm.model.rows import Array, spans
from spark_gcwm.reporting import canvas
from spark_gcwm.reporting.canvas import GREY, MODEL_LINE, RIVAL_LINE
from spark_gcwm.reporting.findings import Names
from spark_gcwm.reporting.levels import FactorPage, FactorPages
from spark_gcwm.reporting.page import Block, Cell, Grid, Picture, Text, cluster_cells, colour
from spark_gcwm.results.relativities import BASE, DIFFERENCE, RATIO
from spark_gcwm.results.result import Result
from spark_gcwm.results.wording import MISSING, figure, fixed

_CLUSTERS_A_FIGURE, _CLUSTERS_A_TABLE = 8, 4
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_PARTS = {"mean": "Mean part", "zero": "Zero part: the log odds of a structural zero"}


def relativity_blocks(result: Result, names: Names) -> Iterator[Block]:
    overall, table = result.tables["portfolio_relativities"], result.tables["relativities"]
    if not len(overall):
        return
    table, pages = table[table["part"] == "mean"], FactorPages(overall)
    rivalled, k = result.tables["comparison"]["model"].nunique() > 1, result.summary["k"]
    measure = table["measure"].iloc[0] if len(table) else RATIO
    designs = result.predictor.encoding.designs
    interacting = any(len(column.term) > 1 for column in designs["mean"].columns)
    # In a plain multiplicative GLM the portfolio's relativities are the component's.
    plain = not rivalled and len(table) == len(overall)
    plain = plain and np.allclose(table["relativity"], overall["relativity"], rtol=1e-6)
    yield Text(
        "Each level against the base level, which is hollow. Lines are 95% intervals, and pale "
        f"bars show {names.size}."
        + (not plain)
        * (
            " The portfolio's relativity is the expected total with every row set to the level, "
            "over that with every row at the base."
        )
        + " Where a factor interacts, a cluster's is at the other terms' base or zero."
        * interacting
        + " A cross marks a level that the data cannot settle." * bool(_unsettled(table).any())
        + pages.note
    )
    for page in pages.pages:
        own = table[table["factor"] == page.factor]
        for span in spans(k, _CLUSTERS_A_FIGURE) if len(own) else [slice(0)]:
            components = range(1, k + 1)[span]
            width = canvas.HALF if plain else canvas.WIDE
            panels = canvas.level_panels(
                list(page.rows["level"]), width, len(components) + 1 - plain
            )
            whole = overall[overall["factor"] == page.factor][["relativity", "relativity_glm"]]
            reach = _reach(
                own, measure, whole.to_numpy().ravel() if measure == RATIO else np.ones(0)
            )
            if not plain:
                own_reach = (
                    reach if measure == RATIO else _reach(own[:0], RATIO, whole.to_numpy().ravel())
                )
                _portfolio_panel(panels[0], page, own_reach, len(panels), rivalled)
            for axes, component in zip(panels[1 - plain :], components, strict=True):
                rows = own[own["component"] == component].set_index("level").loc[page.rows["level"]]
                _scale(axes, page.sizes, measure, reach, len(panels))
                _component_panel(axes, rows, colour(component), reach)
                axes.set_title(f"Cluster {component}" if k > 1 else "", loc="left")
            caption = f"Grey rings are the {names.rival[0].lower()}{names.rival[1:]}." * rivalled
            yield Picture(page.title, canvas.source(panels[0]), caption, wide=not plain)
    yield from _relativity_grids(overall, table, names, k, rivalled, plain)


def _unsettled(rows: pd.DataFrame) -> Array:
    return ~rows["flag"].isin(["", BASE]).to_numpy()


def _reach(rows: pd.DataFrame, measure: str, others: Array) -> tuple[float, float]:
    """An axis that holds every settled estimate and most of the intervals."""
    sound = rows[rows["flag"] == ""]
    values = sound[["relativity", "ci_low", "ci_high"]].to_numpy(float)
    if measure != DIFFERENCE:
        with np.errstate(all="ignore"):
            values, others = np.log(values).clip(-9, 9), np.log(others)
    ends = [0.0, *values[:, 0], *others[np.abs(others) < 4]]
    if len(values):
        ends += [np.quantile(values[:, 1], 0.2), np.quantile(values[:, 2], 0.8)]
    margin = 0.12 * (max(ends) - min(ends)) or 0.1
    low, high = min(ends) - margin, max(ends) + margin
    return (low, high) if measure == DIFFERENCE else (np.exp(low), np.exp(high))


def _scale(axes: Axes, sizes: Array, measure: str, reach: tuple[float, float], number: int) -> None:
    canvas.bars_behind(axes, sizes)
    if measure == DIFFERENCE:
        axes.set_xlim(reach)
    else:
        canvas.log_scale(axes, "x", *reach, most=7 if number < 4 else 4 if number < 7 else 3)
    axes.axvline(float(measure != DIFFERENCE), color=GREY, linewidth=0.8)
    axes.set_xlabel("Relativity" if measure == RATIO else measure.capitalize())


def _portfolio_panel(
    axes: Axes, page: FactorPage, reach: tuple[float, float], number: int, rivalled: bool
) -> None:
    _scale(axes, page.sizes, RATIO, reach, number)
    lines = {"relativity_glm": {**RIVAL_LINE, "markersize": 6}} if rivalled else {}
    for column, line in {**lines, "relativity": MODEL_LINE}.items():
        values = page.rows[column].clip(*reach)
        axes.plot(values, np.arange(len(values)), **{**line, "linestyle": ""})
    axes.set_title("Portfolio", loc="left", fontweight="bold")


def _component_panel(axes: Axes, rows: pd.DataFrame, ink: str, reach: tuple[float, float]) -> None:
    y, values = np.arange(len(rows)), rows["relativity"].clip(*reach).to_numpy()
    sound, base = (rows["flag"].to_numpy() == flag for flag in ("", BASE))
    low, high = (rows[end].clip(*reach)[sound] for end in ("ci_low", "ci_high"))
    axes.hlines(y[sound], low, high, color=ink, linewidth=1.2)
    for shown, marker, face in (
        (sound, "o", ink),
        (base, "o", "white"),
        (_unsettled(rows), "x", ink),
    ):
        if shown.any():
            axes.plot(values[shown], y[shown], marker, color=ink, mfc=face, ms=4, clip_on=False)


def _relativity_grids(
    overall: pd.DataFrame, table: pd.DataFrame, names: Names, k: int, rivalled: bool, plain: bool
) -> Iterator[Grid]:
    def text(value: float) -> str:
        return fixed(value, ",.3f") if not abs(value) >= 1e4 else figure(value)

    keys = list(zip(overall["factor"], overall["level"], strict=True))
    common: dict[str | Cell, list[str]] = {
        "Factor": _without_repeats(list(overall["factor"])),
        "Level": list(overall["level"]),
        f"Size, in {names.size}": [figure(value) for value in overall["exposure"]],
        "Relativity" if plain else "Portfolio": [text(v) for v in overall["relativity"]],
    }
    if rivalled:
        common[names.rival] = [text(value) for value in overall["relativity_glm"]]
    if plain:
        pairs = zip(table["ci_low"], table["ci_high"], table["flag"], strict=True)
        common["95% interval"] = [
            flag or f"{text(low)} to {text(high)}" for low, high, flag in pairs
        ]
    for span in spans(k, _CLUSTERS_A_FIGURE) if len(table) and not plain else [slice(0)]:
        columns = dict(common)
        for header in cluster_cells(range(1, k + 1)[span]):
            own = table[table["component"] == header.component]
            pairs = zip(own["factor"], own["level"], own["relativity"], strict=True)
            values = {(factor, level): text(value) for factor, level, value in pairs}
            columns[header._replace(text=str(header.component))] = [
                values.get(key, MISSING) for key in keys
            ]
        caption = "Numbered columns are the clusters." * (len(columns) > len(common))
        yield Grid("All relativities", columns, caption, labels=2)


def coefficient_blocks(result: Result) -> Iterator[Block]:
    table, k = result.tables["coefficients"], result.summary["k"]
    link = result.predictor.mixture.regressions[0].family.link
    yield Text(
        f"On the scale of the {link} link. Standard errors allow for the uncertainty about which "
        "cluster a row is in."
        * (k > 1)
        or f"On the scale of the {link} link."
    )
    for part, rows in table.groupby("part", sort=False):
        keys = list(dict.fromkeys(zip(rows["term"], rows["level"], strict=True)))
        components = rows["component"].unique()
        for span in spans(len(components), _CLUSTERS_A_TABLE):
            columns: dict[str | Cell, list] = {
                "Term": _without_repeats([term for term, _ in keys]),
                "Level": [level for _, level in keys],
            }
            for header in cluster_cells(components[span]):
                own = rows[rows["component"] == header.component].itertuples()
                cells = {(row.term, row.level): _estimate(row) for row in own}
                pairs = [cells.get(key, (Cell(MISSING, mark=""), "left out")) for key in keys]
                title = header._replace(mark="") if k > 1 else Cell("Estimate", mark="")
                columns[title] = [estimate for estimate, _ in pairs]
                # The spaces only keep the headers distinct.
                columns["Std. error" + " " * len(columns)] = [error for _, error in pairs]
            caption = "*** p < 0.001, ** p < 0.01, * p < 0.05, . p < 0.1"
            yield Grid(_PARTS[str(part)], columns, caption, labels=2)


def _estimate(row: pd.Series) -> tuple[Cell, str]:
    def text(value: float) -> str:
        return fixed(value, ",.4f") if not 0 < row.std_error < 1e-3 else figure(value)

    stars = next((sign for level, sign in _STARS if row.p_value < level), "")
    return Cell(text(row.estimate), mark=stars), row.flag or text(row.std_error)


def _without_repeats(texts: list[str]) -> list[str]:
    return [text * (text != earlier) for text, earlier in zip(texts, ["", *texts], strict=False)]
