import numpy as np
import pytest

import recapture as rc

TWO_STRATA = rc.Estimates({"1": 0.57, "2": 0.02, "new": 0.41}, se=[0.065, 0.017, 0.065])


@pytest.fixture(scope="module")
def data():
    truth = rc.Pradel(survival=0.8, recruitment=0.25, detection=0.6)
    return truth.simulate_population(400, seed=1, occasions=5, intervals=[1, 2, 0.5, 1]).histories


@pytest.mark.parametrize(("change", "growth"), [(0.05, 0.61), (-0.05, 0.57)])
def test_the_papers_example_for_one_stratum(change, growth):
    result = rc.what_if(rc.Estimates(0.70, se=0.081), survival=change, growth=0.59)
    assert float(result["change"]) == pytest.approx(np.sign(change) * 0.035)
    assert result["change"].se == pytest.approx(0.00405)
    assert round(float(result["growth"]), 2) == growth


@pytest.mark.parametrize(
    ("change", "percent", "se"),
    [
        ({"survival": {"1": 0.05}}, 2.85, 0.325),
        ({"survival": {"2": 0.05}}, 0.10, 0.085),
        ({"movement": {"2": 0.05}}, 0.10, 0.085),
        ({"recruitment": 0.05}, 2.05, 0.325),
    ],
)
def test_the_papers_example_for_two_strata(change, percent, se):
    found = rc.what_if(TWO_STRATA, **change)["change"]
    assert (100 * float(found), 100 * found.se[0]) == pytest.approx((percent, se))


def test_the_new_growth_holds_over_unequal_intervals(data):
    fit = rc.Pradel().fit(data)
    found = rc.what_if(fit, survival=0.1)["growth"]
    assert list(found.labels["time"]) == [1, 2, 3, 4]
    for row, length in enumerate(data.study.intervals):
        expected = rc.derive(
            lambda s, g, length=length: (g**length + 0.1 * s**length) ** (1 / length),
            fit["survival"],
            fit["growth"],
        )
        assert (found.estimate[row], found.se[row]) == pytest.approx(
            (float(expected), expected.se[0]), rel=1e-5
        )


def test_growth_from_another_fit_to_the_same_animals_needs_consent(data):
    backward, pradel = rc.ReverseTime().fit(data), rc.Pradel().fit(data)
    with pytest.raises(rc.ModelError, match="independent=True"):
        rc.what_if(backward, survival=0.05, growth=pradel)
    table = rc.contributions(backward, growth=pradel)
    assert rc.what_if(table, survival=0.05).quantities == ("change",)
    result = rc.what_if(table, survival=0.05, independent=True)
    growth, change = pradel["growth"], result["change"].select(time=2)
    se = np.hypot(growth.se * (1 + float(change)), change.se * float(growth))
    assert result["growth"].select(time=1).se == pytest.approx(se)


def test_the_sum_of_states_follows_the_papers_weighted_formula(patches):
    fit = rc.ReverseTime(seniority="~ state", detection="~ state").fit(patches(50, seed=1).histories)
    found = rc.what_if(rc.contributions(fit, weights="abundance"), survival={"A": -0.1})["change"]
    sizes, from_a = fit["abundance"].select(time=3), fit["contribution"].select(time=3, source="A")
    expected = -0.1 * (from_a * sizes).sum() / sizes.sum()
    assert float(found.select(time=3)) == pytest.approx(float(expected))
    assert found.select(time=3).se == pytest.approx(expected.se)

    moved = rc.what_if(rc.contributions(fit, state="A"), movement={"B->A": -0.25})["change"]
    assert moved.estimate == pytest.approx(-0.25 * fit["contribution"].select(state="A", source="B").estimate)
    each = rc.what_if(fit["contribution"], recruitment={"B": 0.1})["change"]
    assert not each.select(state="A").estimate.any() and each.select(state="B").estimate.all()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (0.7, {}, "needs a change"),
        (70, {"survival": 0.05}, "not percentages"),
        (0.7, {"survival": -5}, "proportion"),
        (0.7, {"reproduction": 0.1}, "two_ages"),
        (0.7, {"survival": 0.1, "growth": -1}, "above 0"),
        ({"1": 0.57, "2": 0.02}, {"survival": 0.05}, "sum to 1"),
        (TWO_STRATA, {"survival": {"3": 0.05}}, "no '3'"),
        (TWO_STRATA, {"movement": 0.05}, "which move"),
    ],
)
def test_bad_requests(source, options, message):
    with pytest.raises(rc.ModelError, match=message):
        rc.what_if(source, **options)
