"""Small helpers for making histories and true models in tests."""

import itertools

import numpy as np
import pandas as pd

import recapture as rc


def histories(rows, **told):
    """From a list of histories, or a mapping from each to its frequency."""
    counts = rows if isinstance(rows, dict) else dict.fromkeys(rows, 1)
    return rc.Histories.from_frame(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), **told)


def every_history(symbols, length, prefix=""):
    return [prefix + "".join(rest) for rest in itertools.product(symbols, repeat=length)]


def table(values, **levels):
    """A parameter fixed at `values`, which has an axis for each keyword. NaN leaves a cell free."""
    fixed = {}
    for index in np.ndindex(values.shape):
        where = " and ".join(
            f"{name} == {labels[i]!r}" for (name, labels), i in zip(levels.items(), index, strict=True)
        )
        if not np.isnan(values[index]):
            fixed[where] = float(values[index])
    return rc.Parameter(fixed=fixed)


def assert_recovers(estimates, truth, within=3.5):
    """Each estimate is within a few of its standard errors of the truth, and those are small."""
    truth = np.broadcast_to(truth, len(estimates))
    assert (estimates.se < 0.1 * np.maximum(abs(truth), 0.5)).all(), estimates
    assert (abs(estimates.estimate - truth) <= within * estimates.se + 1e-12).all(), (estimates, truth)


WHALE_CYCLE = rc.LifeCycle(
    transitions={
        "calf -> immature": "s_calf",
        "immature -> immature": "s_immature * (1 - maturation)",
        "immature -> breeder": "s_immature * maturation",
        "breeder -> breeder": "s_breeder",
    },
    fertilities={
        "immature -> calf": "0.5 * s_immature * maturation",
        "breeder -> calf": "0.5 * s_breeder * calving",
    },
)
WHALE_RATES = {"s_calf": 0.8, "s_immature": 0.85, "maturation": 0.3, "s_breeder": 0.9}
