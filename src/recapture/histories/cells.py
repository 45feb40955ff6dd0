"""What the cells of one column hold. Work is done once for each distinct value."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recapture.autodiff import Array
from recapture.errors import DataError, DataWarning, warn

MISSING = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"])
# In a column that otherwise holds numbers these mean missing too; among words they may be levels.
_NO_NUMBER = frozenset(["-", "--", "–", "—", "?", "na", "n.a.", "nd", "none", "null", "missing", "unknown"])
_LOOKS_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][0-9.,'’ \u00a0\u202f]*([eE][-+]?[0-9]+)?")
_SPACERS = re.compile(r"(?<=[0-9])['’ \u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(value: Any) -> str:
    """A cell as it would be written: 3.0 is "3", and a missing value is empty."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return str(value)


def is_number(text: str) -> bool:
    return len(text) < 60 and _LOOKS_NUMERIC.fullmatch(text) is not None


def guarded(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. `unguarded` undoes it."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and guarded(text) != text else text


@dataclass(frozen=True)
class Cells:
    values: Any  # a numpy or pandas array
    place: Callable[[int], str]
    decimal: str | None = "."

    @property
    def is_numeric(self) -> bool:
        return bool(self.values.dtype.kind in "iufb")

    def distinct(self) -> tuple[Array, list[str]]:
        """Each cell's index into the distinct texts, in order of appearance."""
        try:
            index, values = pd.factorize(self.values, use_na_sentinel=False)
        except TypeError:
            raise DataError(f"{self.place(0)}: each cell must hold one number or word.") from None
        raw = np.asarray(values, object).tolist()
        texts = [as_text(value) for value in raw]
        if texts != raw:
            merged, unique = pd.factorize(np.array(texts, object))
            return merged[index], unique.tolist()
        return index, texts

    def text(self) -> Array:
        """An object array, with NaN where a cell is missing."""
        index, texts = self.distinct()
        return _spread_text(index, texts)

    def numbers(self) -> Array:
        """Floats, with NaN where a cell is missing. Any other text is an error."""
        if self.is_numeric:
            return np.asarray(pd.Series(self.values, copy=False).to_numpy(float, na_value=np.nan))
        index, texts = self.distinct()
        numbers, wrong = self._parse(index, texts)
        if wrong.any():
            row = int(wrong[index].argmax())
            raise DataError(f"{self.place(row)}: {texts[index[row]]!r:.60} is not a number. Correct it.")
        return np.asarray(numbers[index])

    def recognised(self) -> Array:
        """Numbers if every cell that is not missing holds one, and otherwise text."""
        index, texts = self.distinct()
        if any(text[:1] == "0" and text[1:2].isdigit() and text.isdigit() for text in texts):
            return _spread_text(index, texts)  # labels such as 007
        numbers, wrong = self._parse(index, texts)
        if not wrong.any():
            whole = bool((np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all())
            return np.asarray((numbers.astype(np.int64) if whole else numbers)[index])
        n_numbers = np.isfinite(numbers).sum()
        if n_numbers > max(2, 2 * wrong.sum()) and "id" not in self.place(0).lower():
            row = int(wrong[index].argmax())
            warn(
                f"{self.place(row)}: {texts[index[row]]!r:.60} is not a number, as most of that column is, "
                "so the whole column is read as categories. Correct the cell, or leave it empty if it is "
                "unknown.",
                DataWarning,
            )
        return _spread_text(index, texts)

    def _parse(self, index: Array, texts: list[str]) -> tuple[Array, Array]:
        """The value of each distinct text, and which of them are neither numbers nor missing."""
        joined = "".join(texts)
        if self.decimal == "." and not joined.strip("0123456789.-") and "" not in texts:
            try:
                return np.array(texts, float), np.zeros(len(texts), bool)
            except ValueError:
                pass
        cleaned = [_SPACERS.sub("", text.replace("−", "-")) if is_number(text) else "" for text in texts]
        decimal = self.decimal or self._decimal_mark(index, cleaned)
        numbers = np.array([_value(text, decimal) for text in cleaned], float)
        absent = np.array([text in MISSING or text.lower() in _NO_NUMBER for text in texts], bool)
        if np.isnan(numbers).all():
            absent = np.array([text in MISSING for text in texts], bool)
        return numbers, np.isnan(numbers) & ~absent

    def _decimal_mark(self, index: Array, texts: list[str]) -> str:
        """The decimal mark, which a number such as 1,5 shows and 1,500 does not."""
        doubtful = None
        for i, text in enumerate(texts):
            mark = text[max(text.rfind("."), text.rfind(","))] if "." in text or "," in text else None
            if mark and not _THOUSANDS[mark].fullmatch(text):
                return mark
            if mark == "," and text.count(mark) == 1 and doubtful is None:
                doubtful = i
        if doubtful is not None:
            raise DataError(
                f"{self.place(int((index == doubtful).argmax()))}: the comma in {texts[doubtful]!r} could "
                'mark decimals or thousands. Give decimal="," or decimal=".".'
            )
        return "."


def _value(text: str, decimal: str) -> float:
    thousands = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if thousands in text:
        if not _THOUSANDS[thousands].fullmatch(whole):
            return np.nan
        whole = whole.replace(thousands, "")
    try:
        value = float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return np.nan
    return value if abs(value) < np.inf else np.nan


def _spread_text(index: Array, texts: list[str]) -> Array:
    values = np.array([np.nan if text in MISSING else unguarded(text) for text in texts], object)
    return np.asarray(values[index])
