"""Tables as text for reading, the same on the terminal and in the report."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

MISSING = "–"
_HEADINGS = {"se": "SE", "mc_se": "Monte Carlo SE", "sd": "SD", "rmse": "RMSE", "p_value": "p", "c_hat": "ĉ"}
_HEADINGS |= {"aic": "AIC", "aicc": "AICc", "qaic": "QAIC", "qaicc": "QAICc", "delta": "Δ"}
_HEADINGS |= {"n_parameters": "K", "loglik": "log L", "signed_p_value": "signed p", "sparse_df": "sparse df"}
_TWO_DECIMALS = {"loglik", "aic", "aicc", "qaic", "qaicc", "delta", "statistic", "signed", "expected"}
_MEASURED = {"estimate", "se", "lower", "upper", "mc_se"}
_NEVER_COUNTS = _TWO_DECIMALS | _MEASURED | {"weight", "share", "probability", "p_value", "coverage"}
_MEANINGS = {
    "boundary": "estimated at 0 or 1, or resting on a rate that is; any SE treats that rate as known",
    "confounded": "the data cannot tell it from another rate, so it has no estimate",
    "fixed": "it has no sampling error, being given or following from the model's form",
    "undefined": "it does not exist at these rates",
}
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(rf"[-+<]?\d[-+\d.,e]*( \([-+\d.,e]+\))?\*?|{MISSING}|undefined|")


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    is_label: bool

    @property
    def is_numeric(self) -> bool:
        return all(_NUMBER.fullmatch(cell) for cell in self.cells)


def columns(frame: pd.DataFrame, most: int) -> list[Column]:
    """The first `most` rows. Columns of `object` are labels, and keep all their digits."""
    found = []
    sizes = [one.abs().min() for name, one in frame.select_dtypes(float).items() if name == "estimate"]
    digits = 2 if sizes and sizes[0] >= 20 else 4  # numbers of animals need fewer
    for position, name in enumerate(map(str, frame.columns)):
        values = frame.iloc[:most, position]
        is_label = not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)
        cells = [label(value) for value in values] if is_label else _numbers(name, values, digits)
        found.append(Column(visible(name if is_label else _HEADINGS.get(name, name)), cells, is_label))
    return found


def key(frame: pd.DataFrame) -> list[str]:
    """What the statuses and marks in a table mean."""
    text = {
        cell for _, column in frame.items() if not pd.api.types.is_numeric_dtype(column) for cell in column
    }
    notes = [f"{status}: {meaning}." for status, meaning in _MEANINGS.items() if status in text]
    if any(isinstance(cell, str) and cell.endswith("*") and _NUMBER.fullmatch(cell) for cell in text):
        notes.append(f"*: {_MEANINGS['boundary']}.")
    if MISSING in text:
        notes.append(f"{MISSING}: cannot be estimated.")
    return notes


def visible(text: str) -> str:
    """With control characters spelt out, so that a label cannot move the cursor or reorder a line."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def label(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else visible(re.sub(r"[\n\t]", " ", str(value)))


def number(value: float, decimals: int = 4) -> str:
    """In scientific notation where the decimals would show too little, or the digits be too many."""
    if math.isnan(value):
        return MISSING
    is_awkward = 1e-10 < abs(value) < 0.5 * 10**-decimals or abs(value) >= 1e9
    return f"{value:.1e}" if is_awkward else f"{value:z.{decimals}f}"


def _numbers(name: str, column: pd.Series, digits: int) -> list[str]:
    values = column.to_numpy(float, na_value=np.nan)
    known = values[np.isfinite(values)]
    if name not in _NEVER_COUNTS and not (known % 1).any() and not (abs(known) >= 1e15).any():
        return [MISSING if math.isnan(value) else f"{value:z.0f}" for value in values]
    if name in _MEASURED:
        return [number(value, digits) for value in values]
    decimals = 2 if name in _TWO_DECIMALS else 4
    cells = [MISSING if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]
    return [cell.replace("0.0000", "<0.0001") for cell in cells] if name.endswith("p_value") else cells
