"""What the `time` label of an estimate means, and the length of time to which a rate refers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Timing:
    """`anchor` says whether a label is the occasion that starts an interval, ends it, or stands alone.

    `occasions` are the study's labels in order and `times` their positions. A rate refers to `step` time
    units: None where that has no meaning, NaN where it differs from interval to interval. `covariates`
    are the label columns that only repeat what `time` says.
    """

    anchor: Literal["start", "end", "occasion"]
    occasions: tuple[Hashable, ...]
    times: tuple[float, ...]
    step: float | None = None
    unit: str | None = None
    covariates: tuple[str, ...] = ()

    def by_start(self, labels: pd.DataFrame) -> tuple[pd.DataFrame, "Timing"]:
        """The labels and timing with each interval named for the occasion that starts it."""
        if self.anchor != "end":
            return labels, self
        labels = labels.drop(columns=list(self.covariates), errors="ignore")
        if "time" in labels:
            labels["time"] = labels["time"].map(dict(zip(self.occasions[1:], self.occasions, strict=False)))
        return labels, replace(self, anchor="start", covariates=())
