import numpy as np
import pandas as pd
import pytest
from scipy import special

import recapture as rc
from recapture.uncertainty.estimates import stack
from recapture.uncertainty.timing import Timing

COV = np.array([[0.01, -0.002], [-0.002, 0.0025]])


@pytest.fixture
def rates():
    return rc.Estimates({"a": 0.5, "b": 0.8}, cov=COV, scale="probability")


def yearly(values, years, anchor):
    estimates = rc.Estimates(pd.Series(values, pd.Index(years, name="time")), se=0.1)
    return estimates.replace(timing=Timing(anchor, (2000, 2001, 2003), (0.0, 1.0, 3.0), 1.0))


def test_the_delta_method_carries_covariances_by_every_route(rates):
    gradient = np.array([1 / 0.8, -0.5 / 0.64])
    for ratio in (
        rates["a"] / rates["b"],
        rc.derive(np.divide, rates["a"], rates["b"]),
        rates.derive(lambda x: x[0] / x[1]),
    ):
        assert [float(ratio), ratio.se[0]] == pytest.approx([0.625, np.sqrt(gradient @ COV @ gradient)])
    np.testing.assert_allclose(stack([rates["a"], rates["b"]]).cov, COV)
    assert rates.sum().se[0] == pytest.approx(np.sqrt(COV.sum()))
    assert (rates["a"] - rates["a"]).status[0] == "fixed"


def test_separate_values_are_independent():
    assert (rc.Estimates(1.0, se=0.3) - rc.Estimates(1.0, se=0.4)).se[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("scale", "limits"),
    [
        ("real", 0.9 + np.array([-1, 1]) * 1.959964 * 0.1),
        ("positive", 0.9 * np.exp(np.array([-1, 1]) * 1.959964 * 0.1 / 0.9)),
        ("probability", special.expit(special.logit(0.9) + np.array([-1, 1]) * 1.959964 * 0.1 / 0.09)),
    ],
)
def test_the_scale_shapes_intervals_and_draws(scale, limits):
    estimate = rc.Estimates(0.9, se=0.1, scale=scale)
    np.testing.assert_allclose(estimate.interval()[:, 0], limits, rtol=1e-6)
    np.testing.assert_allclose(
        np.quantile(estimate.draws(100_000, seed=1), [0.025, 0.975]), limits, rtol=0.02
    )


def test_rates_meet_by_interval_and_not_by_label():
    growth = yearly([0.6, 0.9], [2000, 2001], "start") / yearly([0.5, 0.75], [2001, 2003], "end")
    assert growth.labels["time"].tolist() == [2000, 2001]
    np.testing.assert_allclose(growth.estimate, [1.2, 1.2])


def test_status_carries_through_only_where_there_is_dependence(rates):
    rates = rates.replace(on_boundary=np.array([True, False]))
    assert list(rates.derive(lambda x: {"both": x[0] * x[1], "second": x[1] ** 2}).status) == [
        "boundary",
        "ok",
    ]


def test_a_function_is_never_tried_outside_the_range():
    def checked(x):
        assert 0 <= x[0] <= 1
        return x[0] ** 2

    assert rc.Estimates(1.0, se=0.1, scale="probability").derive(checked).se[0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: rc.Estimates({"a": 1.2}, scale="probability"), "outside the range"),
        (lambda: rc.Estimates({"a": 1}, se={"A": 0.1}), "Did you mean 'a'"),
        (lambda: rc.Estimates({"a": 1}, se={"a": -0.1}), "negative"),
        (lambda: rc.Estimates({"a": "x"}), "needs numbers"),
        (lambda: rc.Estimates({"a": np.nan}), "not a finite number"),
        (lambda: rc.Estimates({"a": 1, "b": 2}, cov=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: rc.Estimates({"a": 1}, scale="logit"), "no scale"),
        (lambda: rc.Estimates({"a": 1}).select(time=3), "no label 'time'"),
        (lambda: float(rc.Estimates({"a": 1, "b": 2})), "not one"),
        (lambda: yearly([1], [2000], "start") + yearly([1], [2001], "start"), "no time in common"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(rc.RecaptureError, match=message):
        attempt()


def test_a_number_to_the_power_of_an_estimate():
    power = 2 ** rc.Estimates(3.0, se=0.1)
    np.testing.assert_allclose([float(power), power.se[0]], [8, 8 * np.log(2) * 0.1])
