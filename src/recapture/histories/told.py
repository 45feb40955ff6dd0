"""`Told`: what the user says about the data, checked once and reduced to plain values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from recapture.errors import DataError, suggestion

_LAYOUTS = {
    "live": "live",
    "live-dead": "live-dead",
    "ld pairs": "live-dead",
    "ldld": "live-dead",
    "known fate": "live-dead",
}
AFTER_DEATH = ("drop sightings", "drop death", "drop animal")
_KINDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a mapping",
    pd.DataFrame: "a data frame",
    PathLike: "a path",
}


def _option(*kinds: type, only: str = "") -> Any:
    return field(default=None, metadata={"kinds": kinds, "only": only})


@dataclass(frozen=True, kw_only=True)
class Told:
    """The keywords of `read`, `from_frame` and `from_log`; None where not given. See docs/your-data.md."""

    occasions: Any = _option(list, str, int, dict)
    intervals: Any = _option(list, int, float)
    secondary: Any = _option(list, str, int)
    time_unit: str | None = _option(str)
    time_covariates: Any = _option(dict, pd.DataFrame, str, PathLike)
    date_format: str | None = _option(str)
    codes: dict[Any, Any] | None = _option(dict)
    layout: str | None = _option(str)
    two_states: Any = _option(str, list)
    after_death: str | None = _option(str)

    id: Any = _option(str, int, list)
    groups: Any = _option(dict, list, int, str)
    covariates: Any = _option(list, str, int)
    animal_covariates: Any = _option(pd.DataFrame, str, PathLike)
    ignore: Any = _option(list, str, int)
    rename: dict[Any, Any] | None = _option(dict)

    history: Any = _option(str, int, list, only="table")
    frequency: Any = _option(str, int, only="table")
    restore_zeros: bool | None = _option(bool, only="table")

    occasion: Any = _option(str, int, only="log")
    primary: Any = _option(str, int, only="log")
    order: list[Any] | None = _option(list, only="log")
    date: Any = _option(str, int, list, only="log")
    season: Any = _option(list, str, only="log")
    state: Any = _option(str, int, only="log")
    removed: Any = _option(str, int, only="log")

    encoding: str | None = _option(str, only="file")
    sheet: Any = _option(str, int, only="file")
    delimiter: str | None = _option(str, only="file")
    decimal: str | None = _option(str, only="file")
    header: Any = _option(bool, int, only="file")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Told":
        for name in keywords:
            if name not in _OPTIONS:
                raise DataError(f"{name}= is not an option for reading data. {suggestion(name, _OPTIONS)}")
        told = {name: _plain(name, value) for name, value in keywords.items() if value is not None}
        if "layout" in told:
            told["layout"] = _LAYOUTS[choice("layout", told["layout"], _LAYOUTS)]
        if "after_death" in told:
            told["after_death"] = choice("after_death", told["after_death"], AFTER_DEATH)
        return cls(**told)

    @property
    def live_dead(self) -> bool:
        return self.layout == "live-dead"

    def given(self, only: str) -> list[str]:
        """The keywords given that apply only to a "table", a "log" or a "file"."""
        names = [name for name, option in _OPTIONS.items() if option["only"] == only]
        return [name for name in names if getattr(self, name) is not None]

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """An option that would have no effect is a misunderstanding, so it is not passed over."""
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{name}= does not apply here: {reason}.")


_OPTIONS = {option.name: option.metadata for option in fields(Told)}


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    """The one of `valid` that is meant, whatever the letter case or the spacing."""

    def key(text: object) -> str:
        return "".join(filter(str.isalnum, str(text).lower()))

    for option in valid:
        if key(option) == key(value):
            return option
    raise DataError(f"{name}={value!r} is not known. {suggestion(value, valid)}")


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | dict) else [value]


def _plain(name: str, value: Any) -> Any:
    kinds = _OPTIONS[name]["kinds"]
    if isinstance(value, np.generic):
        value = value.item()
    elif isinstance(value, Mapping):
        value = dict(value)
    elif isinstance(value, pd.Series) and pd.DataFrame in kinds:
        value = value.to_frame()
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes | set | pd.DataFrame):
        value = list(value)
    if not isinstance(value, kinds) or (isinstance(value, bool) and bool not in kinds):
        expected = " or ".join(_KINDS[kind] for kind in kinds)
        raise DataError(f"{name}= must be {expected}, not {value!r:.60}.")
    return value
