"""Faults that the user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The configuration or the data is at fault. The message names the cause and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the first few."""
    names = {option.casefold(): option for option in known}
    if nearest := difflib.get_close_matches(name.casefold(), names, n=1):
        return f"Did you mean '{names[nearest[0]]}'?"
    shown = list(names.values())
    return f"Choose from: {', '.join(shown[:20])}{', ...' if len(shown) > 20 else ''}."
