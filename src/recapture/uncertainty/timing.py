"""What the `time` label of an estimate means, and the length of time to which a rate refers."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from recapture.errors import ModelError

Anchor = Literal["start", "end", "occasion"]

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Timing:
    """`anchor` says whether a label is the occasion that starts an interval, ends it, or stands alone.

    `occasions` are the study's labels in order and `times` their positions. A rate refers to `step` time
    units: None where that has no meaning, NaN where it differs from interval to interval. `covariates`
    are the label columns that only repeat what `time` says. A rate `compounds` if over two steps it is
    its square, as survival is and recruitment is not.
    """

    anchor: Anchor
    occasions: tuple[Hashable, ...]
    times: tuple[float, ...]
    step: float | None = None
    unit: str | None = None
    covariates: tuple[str, ...] = ()
    compounds: bool = field(default=True, compare=False)

    def by_start(self, labels: pd.DataFrame) -> tuple[pd.DataFrame, "Timing"]:
        """The labels and timing with each interval named for the occasion that starts it."""
        return self._moved(labels, "start", -1) if self.anchor == "end" else (labels, self)

    def by_end(self, labels: pd.DataFrame) -> tuple[pd.DataFrame, "Timing"]:
        return self._moved(labels, "end", 1) if self.anchor == "start" else (labels, self)

    def _moved(self, labels: pd.DataFrame, anchor: Anchor, steps: int) -> tuple[pd.DataFrame, "Timing"]:
        labels = labels.drop(columns=list(self.covariates), errors="ignore")
        times = np.array(self.times)
        elapsed = np.unique(np.diff(times).round(9)) * steps
        if "time" in labels:
            old = pd.Index(self.occasions).get_indexer(labels["time"])
            labels["time"] = [self.occasions[position] for position in old + steps]
            elapsed = times[old + steps] - times[old]
        if "age" in labels:
            if "time" not in labels and len(elapsed) > 1:
                raise ModelError(
                    "With unequal intervals, an age at the start of an interval is not one age at its end. "
                    "Make the rate depend on time as well."
                )
            labels["age"] = (labels["age"] + (elapsed if "time" in labels else elapsed[0])).round(9)
        return labels, replace(self, anchor=anchor, covariates=())
