"""Numbers and lists as a reader wants them in a sentence."""

import math
from collections.abc import Sequence

MISSING = "–"


def figure(value: float | None, digits: int = 3) -> str:
    """With at least that many significant digits, and an exponent only in the extremes."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif value and not 1e-5 <= abs(value) < 1e13:
        text = f"{value:.{digits - 1}e}"
    elif value == round(value):
        text = f"{value + 0.0:,.0f}"
    else:
        text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.replace("-", "−")


def listing(items: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)
