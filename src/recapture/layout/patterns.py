"""Animals that a model cannot tell apart share a pattern, and so share all their parameters."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from recapture.autodiff import Array
from recapture.formulas.variables import Variable, distinct
from recapture.layout.scheme import Scheme


class Patterns:
    """`of_row` is each row's pattern and `rows` a row of each. `covariates` are (periods or 1, patterns)."""

    def __init__(self, scheme: Scheme) -> None:
        self.data = data = scheme.data
        names = {name for spec in scheme.specs.values() for name in spec.names}
        by_cohort = bool(names & {"cohort", "age"})
        wanted = sorted(names | {*scheme.covariates} | ({"initial_age"} if "age" in names else set()))
        found = {name: values for name in wanted if (values := data.covariate(name)) is not None}
        variables = {name: Variable.of(np.atleast_2d(values.T)) for name, values in found.items()}
        columns = [codes for variable in variables.values() for codes in variable.codes]
        if by_cohort:
            columns.append(self.first_capture)
        has_gaps = bool(data.captures.min() < 0)
        if has_gaps:
            columns.extend(np.packbits(data.captures < 0, axis=1).T)
        self.rows, self.of_row = distinct(columns, len(data.counts))
        self.covariates = {
            name: replace(one, codes=one.codes[:, self.rows]) for name, one in variables.items()
        }
        surveyed = scheme.timeline.arranged(data.captures[self.rows if has_gaps else self.rows[:1]]).T >= 0
        self.surveyed: Array = surveyed[:, :1] if (surveyed == surveyed[:, :1]).all() else surveyed

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def first_capture(self) -> Array:
        """Each row's first period in the data."""
        return np.asarray((self.data.by_period > 0).argmax(axis=1))

    def grouped(self, names: list[str]) -> tuple[pd.DataFrame, Array]:
        """The distinct values of these covariates, and the one that each pattern has."""
        variables = [self.covariates[name] for name in names]
        first, group = distinct([variable.codes[0] for variable in variables], len(self))
        labels = {name: one.levels[one.codes[0, first]] for name, one in zip(names, variables, strict=True)}
        return pd.DataFrame(labels, index=range(len(first))), group

    @property
    def categories(self) -> list[str]:
        """The covariates in play that sort animals into groups for life."""
        return [name for name, one in self.covariates.items() if one.categorical and len(one.codes) == 1]
