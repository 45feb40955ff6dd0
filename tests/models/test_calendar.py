"""Yearly fieldwork given as dates, whose intervals in days are not whole years."""

import datetime as dt
import warnings

import numpy as np
import pytest

import recapture as rc

BY_AGE = rc.CJS(survival=rc.Parameter(fixed="0.4 + 0.4 * (age >= 1)"), detection=0.7)
YEARLY = BY_AGE.simulate(300, occasions=6, seed=1)


def dated(days, time_unit="year"):
    dates = [dt.date(2001 + year, 6, day) for year, day in enumerate(days)]
    return rc.Histories.from_frame(YEARLY.to_frame(), occasions=dates, time_unit=time_unit)


def test_anniversaries_are_whole_years():
    assert dated([1] * 6, "month").study.intervals == (12,) * 5
    assert dated([1] * 6, "day").study.intervals == (365, 365, 366, 365, 365)
    model = rc.CJS(survival="~ I(age >= 1)")
    by_date, by_number = model.fit(dated([1] * 6))["survival"], model.fit(YEARLY)["survival"]
    np.testing.assert_allclose([by_date.estimate, by_date.se], [by_number.estimate, by_number.se])


def test_a_yearly_life_cycle_fits_anniversaries():
    cycle = rc.LifeCycle(transitions={"adult -> adult": "s"}, time_unit="year")
    assert rc.StageModel(cycle).fit(dated([1] * 6)).loglik == pytest.approx(rc.CJS().fit(YEARLY).loglik)


@pytest.mark.parametrize(
    "survival", ["~ I(age >= 1)", "~ C(min(age, 2))", rc.Parameter(fixed={"age < 1": 0.4})], ids=str
)
def test_an_age_class_that_just_misses_draws_a_warning(survival):
    with pytest.warns(rc.ModelWarning, match=r"survival: the intervals give ages such as 0\.9.*age > 0\.5"):
        rc.CJS(survival=survival).fit(dated([10, 3, 15, 8, 20, 11]))


@pytest.mark.parametrize("survival", ["~ I(age > 0.5)", "~ C(age > 0)", "~ age"])
def test_other_uses_of_uneven_ages_draw_none(survival):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rc.CJS(survival=survival).fit(dated([10, 3, 15, 8, 20, 11])).converged
