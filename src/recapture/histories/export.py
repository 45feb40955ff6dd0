"""Histories as a `ch`/`freq` table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from recapture.histories.histories import Histories

_SPARE = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def alphabet(data: Histories) -> list[str]:
    """A symbol for each state, and last one for a death."""
    live = list(data.symbols if len(data.symbols) == len(data.states) else data.states)
    if len(live) == 1 and len(live[0]) > 1:
        live = ["1"]
    if {"0", "."} & set(live) or any(not symbol or "," in symbol for symbol in live):
        live = [str(i) for i in range(1, len(live) + 1)]
    if data.study.is_live_dead:
        return [*live, "1"]
    options = [data.death_symbol, "D", *_SPARE, "dead"]
    return [*live, next(symbol for symbol in options if symbol and symbol not in [*live, "0", "."])]


def history_strings(data: Histories, symbols: Sequence[str]) -> list[str]:
    """Entries are separated by commas if any symbol has several characters."""
    entries = data.captures
    if data.deaths is not None:
        found = np.flatnonzero(data.deaths >= 0)
        if data.study.is_live_dead:
            entries = np.stack([entries, np.zeros_like(entries)], axis=2).reshape(len(entries), -1)
            entries[found, 2 * data.deaths[found] + 1] = len(symbols)
        else:
            entries = entries.copy()
            entries[found, data.study.period_starts[data.deaths[found] + 1]] = len(symbols)
    spelt = np.array(["0", *symbols, "."])[entries]  # NOT_SURVEYED, -1, indexes the last
    if max(map(len, symbols)) > 1:
        return [",".join(row) for row in spelt.tolist()]
    return list(np.ascontiguousarray(spelt).view(f"U{entries.shape[1]}").ravel().tolist())


def as_frame(data: Histories) -> pd.DataFrame:
    frequencies = np.where(data.removed, -data.counts, data.counts)
    columns = {
        "ch": history_strings(data, alphabet(data)),
        "freq": frequencies if (frequencies % 1).any() else frequencies.astype(np.int64),
    }
    if data.ids is not None and data.id_column and data.id_column not in data.covariates:
        columns = {data.id_column: data.ids, **columns}
    return pd.concat([pd.DataFrame(columns), data.covariates.reset_index(drop=True)], axis=1)
