"""`Study`: when the animals were sampled, and what else is known of those times."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from recapture.autodiff import Array


@dataclass(frozen=True, eq=False)
class Study:
    """The design of a study.

    `occasions` label the primary periods (numbers or text), and `secondary` counts the samples in each:
    all 1 unless the design is robust. `intervals` are the lengths between periods; live–dead pairs have
    one more, after the last period. `time_covariates` is indexed by label and may reach beyond the study.
    """

    occasions: tuple[Hashable, ...]
    intervals: tuple[float, ...]
    secondary: tuple[int, ...]
    time_unit: str | None = None
    time_covariates: pd.DataFrame = field(default_factory=pd.DataFrame().copy)

    @property
    def n_periods(self) -> int:
        return len(self.occasions)

    @property
    def is_robust(self) -> bool:
        return max(self.secondary) > 1

    @property
    def is_live_dead(self) -> bool:
        return len(self.intervals) == self.n_periods

    @property
    def times(self) -> Array:
        """Time since the first period, at the start of each interval and the end of the last."""
        return np.cumsum([0.0, *self.intervals])

    @property
    def period_of(self) -> Array:
        """The primary period of each occasion."""
        return np.repeat(np.arange(self.n_periods), self.secondary)

    @property
    def period_starts(self) -> Array:
        """The first occasion of each primary period."""
        return np.cumsum([0, *self.secondary[:-1]])
