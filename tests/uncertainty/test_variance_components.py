import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import recapture as rc
from recapture.uncertainty.estimates import stack
from recapture.uncertainty.sources import Source
from recapture.uncertainty.timing import Timing

VALUES = np.array([0.52, 0.71, 0.64, 0.45, 0.58, 0.77, 0.49, 0.66, 0.60, 0.55])
YEARS = np.arange(2001, 2011)


def series(values, **errors):
    years = pd.RangeIndex(2001, 2001 + len(values), name="time")
    return rc.Estimates(pd.Series(values, years), **errors)


def correlated(count):
    """Unequal SEs, with the negative correlation of neighbouring survival estimates."""
    se = np.resize([0.03, 0.05, 0.08], count)
    return np.outer(se, se) * (np.eye(count) - 0.3 * (np.eye(count, k=1) + np.eye(count, k=-1)))


def test_equal_independent_variances_give_the_closed_form():
    found = rc.variance_components(series(VALUES, se=0.05))
    total = VALUES.var(ddof=1)
    process = total - 0.05**2
    limits = 9 * total / stats.chi2.ppf([0.95, 0.05], 9) - 0.05**2
    assert float(found.process_variance) == pytest.approx(process)
    assert found.process_variance.se == pytest.approx(total * np.sqrt(2 / 9))
    assert found.process_variance.interval(0.9).ravel() == pytest.approx(limits)
    assert found.process_sd.interval(0.9).ravel() == pytest.approx(np.sqrt(limits))
    assert found.process_sd.se == pytest.approx(found.process_variance.se / (2 * np.sqrt(process)))
    assert [float(found.mean), *found.mean.se] == pytest.approx([VALUES.mean(), np.sqrt(total / 10)])

    keep = np.sqrt(process / total)
    assert found.shrunken.estimate == pytest.approx(VALUES.mean() + keep * (VALUES - VALUES.mean()))
    assert found.shrunken.se == pytest.approx(0.05 * np.sqrt(keep**2 + (1 - keep**2) / 10))
    rmse = np.hypot(found.shrunken.se, found.shrunken.estimate - VALUES)
    assert found.shrunken.interval()[1] == pytest.approx(found.shrunken.estimate + 1.959964 * rmse)


def test_the_weighted_residuals_meet_their_expectation_with_any_covariance():
    found = rc.variance_components(series(VALUES, cov=correlated(10)))
    weights = np.linalg.inv(float(found.process_variance) * np.eye(10) + correlated(10))
    residuals = VALUES - float(found.mean)
    assert residuals @ weights @ residuals == pytest.approx(9)
    assert float(found.mean) == pytest.approx((weights @ VALUES).sum() / weights.sum())
    assert found.mean.se == pytest.approx(weights.sum() ** -0.5)


@pytest.mark.parametrize(
    ("options", "x"),
    [({"trend": True}, YEARS), ({"covariates": {"snow": pd.Series(YEARS % 3, YEARS)[::-1]}}, YEARS % 3)],
)
def test_a_regression_with_equal_variances_is_least_squares(options, x):
    found = rc.variance_components(series(VALUES, se=0.05), **options)
    line = stats.linregress(x, VALUES)
    residuals = VALUES - line.intercept - line.slope * x
    assert [float(found.slopes), *found.slopes.se] == pytest.approx([line.slope, line.stderr])
    assert float(found.process_variance) == pytest.approx(residuals @ residuals / 8 - 0.05**2)
    assert found.to_frame()["quantity"][1].startswith("slope of")


def test_a_trend_follows_the_intervals_and_the_mean_keeps_its_time_base():
    timing = Timing("start", tuple(YEARS), tuple(2.0 * np.arange(10)), step=1.0, unit="day")
    found = rc.variance_components(series(VALUES, se=0.05).replace(timing=timing), trend=True)
    assert float(found.slopes) == pytest.approx(stats.linregress(2 * YEARS, VALUES).slope)
    assert found.mean.timing.unit == "day"


def test_simulated_series_recover_the_variance_and_shrinking_helps():
    rng, covariance = np.random.default_rng(1), correlated(15)
    variances, covered, errors = [], [], []
    for _ in range(200):
        truth = rng.normal(0.6, 0.07, 15)
        values = rng.multivariate_normal(truth, covariance)
        found = rc.variance_components(series(values, cov=covariance))
        lower, upper = found.process_sd.interval().ravel()
        variances.append(float(found.process_variance))
        covered.append(lower <= 0.07 <= upper)
        errors.append([np.mean((found.shrunken.estimate - truth) ** 2), np.mean((values - truth) ** 2)])
    assert np.mean(variances) == pytest.approx(0.07**2, abs=3 * stats.sem(variances))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)
    assert np.divide(*np.mean(errors, axis=0)) < 0.75


def test_scatter_below_sampling_error_is_a_boundary_with_an_upper_limit():
    found = pickle.loads(pickle.dumps(rc.variance_components(series(VALUES, se=0.12))))
    row = found.process_variance.to_frame().iloc[0]
    assert (row.estimate, row.lower, row.status) == (0, 0, "boundary")
    assert row.upper == pytest.approx(9 * VALUES.var(ddof=1) / stats.chi2.ppf(0.025, 9) - 0.12**2)
    assert found.shrunken.estimate == pytest.approx(VALUES.mean())
    assert "upper limit" in repr(found)


def test_confounded_and_fixed_rows_are_left_out_and_named():
    given = series([*VALUES, 1.0, 0.1], se=[0.05] * 10 + [0, 0.05])
    given = given.replace(loadings={**given.loadings, Source(flat=True): np.eye(12)[:, -1:]})
    found = rc.variance_components(given)
    assert float(found.process_variance) == pytest.approx(VALUES.var(ddof=1) - 0.05**2)
    assert found.notes == ("Left out as confounded: time 2012.", "Left out as fixed: time 2011.")


def test_a_boundary_row_stays_in_with_a_warning():
    values = np.append(VALUES, 1.0)
    given = series(values, se=[0.05] * 10 + [0]).replace(on_boundary=values == 1)
    with pytest.warns(rc.EstimateWarning, match="time 2011"):
        found = rc.variance_components(given)
    assert len(found.shrunken) == 11
    assert float(found.process_variance) == pytest.approx(values.var(ddof=1) - 0.05**2 * 10 / 11, rel=0.02)


def test_near_one_weighting_warns_and_equal_weights_recover_the_simulated_truth():
    rng, truth = np.random.default_rng(2), stats.beta(41.4, 3.6)
    values = rng.binomial(30, truth.rvs(600, rng)) / 30
    given = series(values, se=np.sqrt(values * (1 - values) / 29)).replace(on_boundary=values == 1)
    with pytest.warns(rc.EstimateWarning) as caught:
        weighted = rc.variance_components(given)
    assert "weighted=False" in str(caught[-1].message)
    assert weighted.mean.interval()[0] > truth.mean()
    with pytest.warns(rc.EstimateWarning, match="boundary"):
        found = rc.variance_components(given, weighted=False)
    assert float(found.mean) == pytest.approx(values.mean())
    assert float(found.process_variance) == pytest.approx(values.var(ddof=1) - np.nansum(given.se**2) / 600)
    assert float(found.process_sd) == pytest.approx(truth.std(), abs=2 * found.process_sd.se[0])


def test_other_labels_make_separate_series():
    parts = [series(VALUES, se=0.05), series(VALUES / 2, se=0.01)]
    both = stack(
        [part.replace(labels=part.labels.assign(sex=sex)) for part, sex in zip(parts, "FM", strict=True)]
    )
    found = rc.variance_components(both)
    for part, sex in zip(parts, "FM", strict=True):
        alone = rc.variance_components(part)
        assert found.process_sd[sex].interval() == pytest.approx(alone.process_sd.interval())
        assert found.shrunken.select(sex=sex).interval() == pytest.approx(alone.shrunken.interval())


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (VALUES, {}, "needs Estimates"),
        (rc.Estimates(0.5, se=0.1), {}, "do not vary over 'time'"),
        (series(VALUES[:2], se=0.1), {"trend": True}, "at least 3"),
        (series(VALUES), {}, "has 0 with a standard error"),
        (series(VALUES, cov=np.full((10, 10), 0.01)), {}, "smoothed"),
        (series(VALUES, se=0.1), {"covariates": {"snow": {2001: 1}}}, "no number for time 2002"),
        (series(VALUES, se=0.1), {"covariates": "snow"}, "must be a frame"),
        (series(VALUES, se=0.1), {"covariates": {"snow": pd.Series(1, YEARS)}}, "constant"),
    ],
)
def test_bad_input_is_explained(given, options, message):
    with pytest.raises(rc.RecaptureError, match=message):
        rc.variance_components(given, **options)


def test_the_result_feeds_a_stochastic_projection():
    found = rc.variance_components(series(VALUES, se=0.05, scale="probability"))
    cycle = rc.LifeCycle(transitions={"adult -> adult": "s"}, fertilities={"adult -> adult": "0.7 * s"})
    population = cycle.project({"s": found.mean})
    assert population.growth_rate().se == pytest.approx(1.7 * found.mean.se)

    model = rc.StochasticModel.from_rates(population, process_sd={"s": found.process_sd}, seed=1)
    mean, variance = VALUES.mean(), VALUES.var(ddof=1) - 0.05**2
    size = mean * (1 - mean) / variance - 1
    exact = np.log(1.7) + special.digamma(mean * size) - special.digamma(size)  # E log s, for a beta
    growth = model.log_growth_rate(steps=500)
    assert growth.estimate == pytest.approx(exact, abs=3 * growth.mc_se)
