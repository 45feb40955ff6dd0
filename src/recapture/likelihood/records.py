"""Histories as the engine takes them: pooled, and cut at each recapture where that loses nothing.

The pooled pieces between one capture and the next are the cells of the m-array, so the m-array likelihood
is the same engine on fewer records, at a cost that does not grow with the number of animals.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from recapture.autodiff import Array
from recapture.formulas.variables import distinct


@dataclass(frozen=True)
class Sampling:
    """When and how animals could be seen."""

    period_of: Array  # (occasions,) the primary period of each
    surveyed: Array  # (occasions, patterns or 1)
    shows_as: Array  # (hidden states, codes): whether an animal in that state can be recorded with that code
    models_first_capture: bool  # or else it is taken as given
    is_backward: bool = False  # the periods run from last to first, so a removal ends no record

    @cached_property
    def period_starts(self) -> Array:
        return np.flatnonzero(np.diff(self.period_of, prepend=-1))

    @property
    def periods(self) -> int:
        return len(self.period_starts)

    @property
    def is_robust(self) -> bool:
        return self.periods < len(self.period_of)

    @property
    def surveyed_periods(self) -> Array:
        """(periods, patterns or 1): whether any occasion of the period was surveyed."""
        return self.by_period(self.surveyed)

    def surveyed_for(self, patterns: Array) -> Array:
        """(occasions, patterns or 1)."""
        return self.surveyed if self.surveyed.shape[1] == 1 else self.surveyed[:, patterns]

    def by_period(self, captures: Array) -> Array:
        """The greatest entry in each period, along the first axis."""
        return np.maximum.reduceat(captures, self.period_starts, axis=0) if self.is_robust else captures


@dataclass(frozen=True)
class Records:
    """The last axis of each array runs over records, sorted by `start`."""

    captures: Array  # (occasions, records): 1 + the code, 0 if not seen, −1 if it could not have been
    start: Array  # the period of release
    last: Array  # the period of the last capture
    closed: Array  # not followed after `last`: removed, or continued by another record
    death: Array  # the interval in which found dead, or −1
    enters: Array  # `start` is the animal's first capture
    pattern: Array  # which covariates, cohort and surveyed occasions it has
    weight: Array
    row: Array  # a row of the data that has this record

    def __len__(self) -> int:
        return len(self.start)

    def take(self, which: Array | slice) -> "Records":
        return Records(
            *(np.ascontiguousarray(getattr(self, field.name)[..., which]) for field in fields(self))
        )

    @classmethod
    def of(
        cls, sampling: Sampling, captures: Array, removed: Array, death: Array, pattern: Array, weight: Array
    ) -> "Records":
        """A record for each row of `captures`, (rows, occasions)."""
        seen = captures > 0
        start = sampling.period_of[seen.argmax(axis=1)]
        last = sampling.period_of[::-1][seen[:, ::-1].argmax(axis=1)]
        if sampling.is_robust and removed.any():  # an animal that is removed leaves at once
            final = np.where(sampling.is_backward, start, last)[:, None] == sampling.period_of
            later = ~np.logical_or.accumulate((seen & final)[:, ::-1], axis=1)[:, ::-1]
            captures = np.where(removed[:, None] & final & later, -1, captures).astype(np.int8)
        rows = np.arange(len(start))
        closed = removed & (not sampling.is_backward)
        unsorted = cls(
            captures.T, start, last, closed, death, np.ones(len(rows), bool), pattern, weight, rows
        )
        return unsorted.take(np.argsort(start.astype(np.int16), kind="stable"))

    def pooled(self) -> "Records":
        """Identical records as one, with their weights added."""
        columns = [self.start, self.pattern, self.closed, self.death + 1, *(self.captures + np.int16(1))]
        first, rank = distinct(columns, len(self))
        return Records(**vars(self.take(first)) | {"weight": np.bincount(rank, self.weight)})


def m_array_records(
    sampling: Sampling, captures: Array, removed: Array, death: Array, pattern: Array, weight: Array
) -> Records:
    """Each release with its next capture, pooled. Valid where a capture settles the hidden state."""
    periods, removed = captures.shape[1], removed & (not sampling.is_backward)
    position = np.flatnonzero(captures > 0)
    row, start = np.divmod(position, periods)
    code = captures.ravel()[position]
    recaught = np.append(row[1:] == row[:-1], False)
    enters = np.append(True, ~recaught[:-1]) & sampling.models_first_capture
    # What follows a release, as one number: its next capture and code, removal, or a death or none.
    codes = sampling.shows_as.shape[1] + 1
    fate = np.append(start[1:] * codes + code[1:], 0)
    fate[~recaught] = periods * codes + np.where(removed, 0, death + 2)
    kind = [pattern[row]] if pattern.any() else []
    first, rank = distinct([start, *kind, code, fate, enters], len(row))
    total = np.bincount(rank, weight[row])

    following = np.where(recaught[first], first + 1, first)
    pieces = np.zeros((periods, len(first)), np.int8)
    for capture in (first, following):
        pieces[start[capture], np.arange(len(first))] = code[capture]
    row, recaught = row[first], recaught[first]
    found_dead = np.where(recaught, -1, death[row])
    closed = recaught | removed[row]
    return Records(
        pieces, start[first], start[following], closed, found_dead, enters[first], pattern[row], total, row
    )
