"""`read`: a file of encounters, in whatever form, to `Histories`."""

from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from recapture.histories.from_table import histories_from_table
from recapture.histories.histories import Histories
from recapture.histories.table import Table
from recapture.histories.told import Told


def read(path: str | PathLike[str], **told: Any) -> Histories:
    """Read a CSV table with a column `ch`, an optional `freq`, and covariates."""
    table = Table.of(pd.read_csv(path, dtype=str))
    return histories_from_table(replace(table, untyped=True), Told.of(told))
