"""A study's tables, as Markdown that also reads well in a terminal."""

from collections.abc import Mapping

import pandas as pd


def formatted(values: pd.Series, pattern: str) -> pd.Series:
    return values.map(lambda value: "-" if pd.isna(value) else pattern.format(value))


def percent(values: pd.Series, decimals: int = 1) -> pd.Series:
    return formatted(100 * values, f"{{:.{decimals}f}}")


def significant(values: pd.Series) -> pd.Series:
    """To three digits, with no exponent on large numbers."""
    return formatted(values.map(lambda value: float(f"{value:.3g}")), "{:,.10g}")


def markdown(tables: Mapping[str, pd.DataFrame]) -> str:
    """Each table under its title."""
    return "\n".join(f"### {title}\n\n{_table(table)}" for title, table in tables.items())


def _table(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *table.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)
