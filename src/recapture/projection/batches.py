"""The arcs of a life cycle at many values of its rates at once. The cases lie along the last axes."""

from collections.abc import Mapping

import numpy as np

from recapture.autodiff import Array
from recapture.formulas.expressions import Reference
from recapture.projection.arcs import ArcTable


def arc_values(table: ArcTable, rates: Mapping[Reference, Array | float], cases: tuple[int, ...]) -> Array:
    """(arcs, *cases), unchecked."""
    values = np.empty((len(table.to), *cases))
    for row, arc in enumerate(table.cycle.arcs):
        values[row] = arc.expression.evaluate(rates.__getitem__)
    return values


def fault(table: ArcTable, values: Array) -> tuple[str, int]:
    """Why some case is no life cycle, and its flat position; or no text if all are."""
    flat = values.reshape(len(values), -1)
    least = np.where(np.isfinite(flat), flat, -np.inf).min(axis=0)
    if found := table.fault(flat[:, least.argmin()]):
        return found, int(least.argmin())
    leaving = (table.state == np.arange(len(table.cycle.stages))[:, None]) & ~table.fertile
    worst = int((leaving @ flat).max(axis=0).argmax())
    return table.fault(flat[:, worst]), worst


def parts(table: ArcTable, values: Array) -> Array:
    """T and F, (cases, 2, n, n), from the values (arcs, cases)."""
    size = len(table.cycle.stages)
    filled = np.zeros((values.shape[1], 2, size, size))
    filled[:, table.fertile.astype(int), table.to, table.state] = np.maximum(values.T, 0.0)
    return filled
