"""A table with a row for each history: in one text column, or in a column for each occasion."""

from dataclasses import replace

import numpy as np
import pandas as pd

from recapture.autodiff import Array
from recapture.errors import DataError
from recapture.histories.assemble import Records, assemble
from recapture.histories.cells import Cells
from recapture.histories.covariates import covariates_of, id_columns, identities
from recapture.histories.design import label_range
from recapture.histories.histories import Histories
from recapture.histories.symbols import from_strings
from recapture.histories.table import Table
from recapture.histories.told import Told, as_list

HISTORY_NAMES = ("ch", "history", "histories", "capture history", "encounter history")
FREQUENCY_NAMES = ("freq", "frequency")
_COUNT_NAMES = ("n", "count", "counts", "number", "num", "nb", "total", "animals", "n animals", "individuals")


def histories_from_table(table: Table, told: Told) -> Histories:
    told.refuse(told.given("log"), "it is for a log with a row for each capture; use Histories.from_log")
    table = table.renamed(told.rename)
    if not len(table.rows):
        raise DataError("The table has no rows of data.")
    ids = id_columns(table, told)
    frequency = _only(table, "frequency", told.frequency, FREQUENCY_NAMES)
    history = _only(table, "history", told.history, HISTORY_NAMES)
    if not history:
        raise DataError("There is no column `ch` of histories. Name it with history=.")
    cells = replace(table.cells(history[0]), place=table.place)
    symbols = from_strings(cells, restore_zeros=bool(told.restore_zeros), width=told_width(told))

    taken = {*ids, *frequency, *history}
    if not frequency:
        _refuse_possible_counts(table, told, taken)
    covariates, groups = covariates_of(table, told, taken)
    records = Records(
        symbols=symbols,
        frequencies=frequencies_in(table.cells(frequency[0])) if frequency else np.ones(len(table.rows)),
        covariates=covariates,
        groups=groups,
        notes=list(table.notes),
    )
    if ids:
        records.ids, records.id_column = (
            identities(table, ids),
            table.names[ids[0]] if len(ids) == 1 else "id",
        )
        repeated = pd.Index(records.ids, object).duplicated() & (records.ids != "")
        records.note(repeated, "with the identity of an earlier row counted as different animals")
    return assemble(records, told)


def frequencies_in(cells: Cells) -> Array:
    frequencies = cells.numbers()
    usable = np.abs(frequencies) < 1e15
    if not usable.all():
        raise DataError(
            f"{cells.place(int(usable.argmin()))}: the frequency is missing or impossible. Give the number of "
            "animals with that history."
        )
    return frequencies


def told_width(told: Told) -> int | None:
    """The number of entries in a history, if the design says."""
    if isinstance(told.secondary, list) and all(isinstance(n, int | np.integer) for n in told.secondary):
        return int(sum(told.secondary))
    if told.occasions is None or told.secondary is not None:
        return None
    return len(label_range(told.occasions)) * (1 + told.live_dead)


def _only(table: Table, option: str, name: object, usual: tuple[str, ...]) -> list[int]:
    """The column that was named or else, if there is one, the column with a usual name."""
    if name is not None:
        return [table.find(option, name)]
    found = table.named(usual[0]) or table.named(*usual)
    if len(found) > 1:
        raise DataError(
            f"Columns {found[0] + 1} and {found[1] + 1} could each hold the {option}. "
            f'Say which, as {option}="column {found[0] + 1}".'
        )
    return found


def _refuse_possible_counts(table: Table, told: Told, taken: set[int]) -> None:
    settled = [*as_list(told.covariates), *as_list(told.ignore)]
    for column in set(table.named(*_COUNT_NAMES)) - taken - set(table.find_all("covariates", settled)):
        name = table.names[column]
        if all(text.lstrip("-").isdigit() for text in table.cells(column).distinct()[1]):
            raise DataError(
                f"{table.place(0)}: column {name!r} may count the animals with each history. If so, give "
                f'frequency="{name}"; if not, name it in covariates= or ignore=.'
            )
