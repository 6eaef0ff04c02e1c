"""Guesses at what each column of an insurance table is for, from its name and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from spark_gcwm.data.columns import MISSING, Factor, as_factor, as_numbers, is_numeric, is_text
from spark_gcwm.data.headers import header_key, header_of
from spark_gcwm.data.survey import Contents
from spark_gcwm.errors import InputError, suggest
from spark_gcwm.model.rows import Array

# Patterns for header keys, in English, French, German and Spanish.
_CLAIM = "(claims?|clms?|sin(istres?)?|sch(a|ä|ae)den|siniestros?)"
_NUMBER = "(n|nb|nbr|nr|no|num|number|count|cnt|nombre|anzahl|numero)"
_COUNT = rf"{_CLAIM}{_NUMBER}?|{_NUMBER}(of|de)?{_CLAIM}"
_AMOUNT = rf"severity|(total|{_CLAIM})?(amount|amt|cost|cst|loss(es)?|paid|incurred|total|size)\d?"
_AMOUNT_ABROAD = rf"(co[uû]t|montant|charge|importe){_CLAIM}?|{_CLAIM}(aufwand|h(ö|oe)he|betrag)"
_RESPONSE = "y|response|target|outcome"
_EXPOSURE = r"\w*expos(ure|ition)\w*|expo|(policy|car|vehicle|risk|earned)years?|duration"
_OUTCOME = rf".*(claim|clm|sinistre|schaden|premium|trials).*|{_COUNT}|{_AMOUNT}|{_AMOUNT_ABROAD}"
_HISTORY = ".*(bonus|ncd|discount|free|prior|prev|past).*"
_ID = rf"id.*|.*(id|key|ref)|(policy|pol|police|contract|vertrags?){_NUMBER}?|column1"
_CODE = ".*(zone|region|area|class|group|code|type|category|territory|make|brand)"

# Beyond this, a few large values would dominate a slope.
_SKEWED = 1.0
# Fewer distinct values than this are steps, on which a continuous marginal would collapse.
_CONTINUOUS = 30


@dataclass(frozen=True)
class Candidate:
    """A column, with a sample of its values."""

    name: str
    values: pa.Array

    def named(self, pattern: str) -> bool:
        return re.fullmatch(pattern, header_key(self.name)) is not None

    @cached_property
    def is_number(self) -> bool:
        if is_text(self.values.type):
            return Contents.of(self.values).quantities and len(self.numbers) > 0
        return is_numeric(self.values.type) and len(self.numbers) > 0

    @cached_property
    def numbers(self) -> Array:
        """The finite ones."""
        numbers = as_numbers(self.values)
        return numbers[np.isfinite(numbers)]

    @cached_property
    def factor(self) -> Factor:
        return as_factor(self.values)

    @cached_property
    def n_distinct(self) -> int:
        codes = self.factor.codes[self.factor.codes != MISSING] if not self.is_number else None
        return len(np.unique(self.numbers if codes is None else codes))

    @property
    def unusable(self) -> float:
        """The share of rows without a value."""
        usable = len(self.numbers) if self.is_number else np.sum(self.factor.codes != MISSING)
        return float(1 - usable / len(self.values))

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.numbers == np.floor(self.numbers)))

    @property
    def is_count(self) -> bool:
        """A few faulty rows do not change what a column is."""
        counts = (self.numbers >= 0) & (self.numbers == np.floor(self.numbers))
        return len(counts) > 0 and bool(counts.mean() > 0.95)

    @property
    def is_skewed(self) -> bool:
        """Positive, and more nearly symmetric in logarithms."""
        if self.numbers.min() <= 0 or self.n_distinct < _CONTINUOUS:
            return False
        return _skewness(self.numbers) > max(_SKEWED, abs(_skewness(np.log(self.numbers))))

    @property
    def is_id(self) -> bool:
        various = self.n_distinct > len(self.values) / 2
        if self.is_number:
            steps = np.diff(self.numbers)
            return various and self.is_whole and (self.named(_ID) or bool(np.all(steps == 1)))
        return various and (self.named(_ID) or self.n_distinct == len(self.values))

    @property
    def is_code(self) -> bool:
        return self.is_number and self.is_whole and self.named(_CODE)

    @property
    def is_outcome(self) -> bool:
        """Such a column is not known when a policy is priced."""
        return self.named(_OUTCOME) and not self.named(_HISTORY)

    @property
    def is_amount(self) -> bool:
        return self.named(f"{_AMOUNT}|{_AMOUNT_ABROAD}")

    @property
    def is_claim_count(self) -> bool:
        # ClaimNo, on a table of claims, numbers them.
        return self.named(_COUNT) and self.is_count and np.median(self.numbers) < 1000


def response_among(columns: Sequence[Candidate], given: str | None) -> Candidate:
    names = [column.name for column in columns]
    if given is not None:
        if (header := header_of(given, names)) is None:
            raise InputError(f"--response: there is no column '{given}'. {suggest(given, names)}")
        chosen = columns[names.index(header)]
        if not len(chosen.numbers):
            raise InputError(f"--response: {header} holds no numbers.")
        return chosen
    numbers = [c for c in columns if c.is_number and not c.is_id]
    guesses = [c for c in numbers if c.is_claim_count] + [c for c in numbers if c.is_amount]
    guesses += [c for c in numbers if c.named(_RESPONSE)]
    if not guesses:
        shown = ", ".join(column.name for column in numbers[:20]) or "none"
        raise InputError(
            "No column's name says that it is a claim count or amount. Name the response with "
            f"--response COLUMN. The columns of numbers are: {shown}."
        )
    return guesses[0]


def exposure_among(columns: Sequence[Candidate]) -> Candidate | None:
    """Of several, the one that is called so."""
    found = [column for column in columns if column.is_number and column.named(_EXPOSURE)]
    return max(found, key=lambda column: column.named("exposure"), default=None)


def trials_among(columns: Sequence[Candidate], response: Candidate) -> Candidate | None:
    pattern = rf"(n|num|{re.escape(header_key(response.name))}.?)?trials"
    return next((c for c in columns if c.is_number and c.named(pattern)), None)


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)
