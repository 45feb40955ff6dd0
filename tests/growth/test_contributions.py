import numpy as np
import pandas as pd
import pytest
from scipy import stats

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")


@pytest.fixture(scope="module")
def population(patches):
    return patches(5000, seed=1)


@pytest.fixture(scope="module")
def fit(population):
    model = rc.ReverseTime(seniority="~ time * state", origin="~ 0 + time:state:source", detection="~ state")
    return model.fit(population.histories, starts=1)


def beside_truth(shares, population, within):
    truth = population.contributions
    truth = truth.assign(truth=truth["count"] / truth.groupby(within)["count"].transform("sum"))
    return shares.to_frame().merge(truth)


def test_probability_of_the_papers_reversed_history_0011010():
    g, p = {2: 0.5, 3: 0.6, 4: 0.7, 5: 0.8, 6: 0.45, 7: 0.55}, {t: 0.2 + t / 10 for t in range(1, 8)}
    seniority, detection = (rc.Parameter(fixed={f"time == {t}": v for t, v in x.items()}) for x in (g, p))
    data = rc.Histories.from_frame(pd.DataFrame({"ch": ["0101100", "1111111"]}))
    fit = rc.ReverseTime(seniority=seniority, detection=detection).fit(data)
    expected = g[5] * p[4] * g[4] * (1 - p[3]) * g[3] * p[2] * (1 - g[2] * p[1])
    assert fit.probability("0011010"[::-1]) == pytest.approx(expected)


def test_probability_of_the_papers_reversed_history_201():
    g = {("1", "1"): 0.8 * 0.7, ("2", "1"): 0.6 * 0.25, ("2", "2"): 0.6 * 0.75}
    model = rc.ReverseTime(
        seniority=rc.Parameter(fixed={"state == '1'": 0.8, "state == '2'": 0.6}),
        origin=rc.Parameter(
            fixed={"state == '1' and source == '2'": 0.3, "state == '2' and source == '1'": 0.25}
        ),
        detection=rc.Parameter(fixed={"state == '1'": 0.7, "state == '2'": 0.4}),
    )
    fit = model.fit(rc.Histories.from_frame(pd.DataFrame({"ch": ["102", "211"]})))
    expected = g["2", "1"] * 0.3 * g["1", "1"] * 0.7 + g["2", "2"] * 0.6 * g["2", "1"] * 0.7
    assert fit.probability("201"[::-1]) == pytest.approx(expected)


def test_one_patch_recovers_the_counted_truth(fit, population):
    result = rc.contributions(fit, state="A")
    table = beside_truth(result["contribution"], population, ["time", "state"])
    assert len(table) == 12
    assert (abs(table.estimate - table.truth) < 3 * table.se).all() and table.se.max() < 0.008
    sizes = population.abundance.query("state == 'A'")["count"].to_numpy()
    assert result["growth"].estimate == pytest.approx(sizes[1:] / sizes[:-1], abs=0.015)


def test_the_sum_needs_abundance_where_detection_differs(fit, population):
    result = rc.contributions(fit)
    assert result.test.p_value < 1e-6 and "abundance" in result.notes[0]
    table = beside_truth(result["contribution"], population, ["time"])
    assert len(table) == 24
    assert (abs(table.estimate - table.truth) < 3 * table.se).all() and table.se.max() < 0.006
    totals = result["contribution"].sum(["state", "source"])
    assert totals.estimate == pytest.approx(1) and totals.se == pytest.approx(0, abs=1e-9)

    by_counts = beside_truth(rc.contributions(fit, weights="counts")["contribution"], population, ["time"])
    assert abs(by_counts.estimate - by_counts.truth).max() > 0.05


def test_counts_are_used_where_detection_is_equal(patches):
    data = patches(100, seed=2, detection_on_b=0.7).histories
    equal, unequal = (rc.ReverseTime(detection=formula).fit(data) for formula in ("~ 1", "~ state"))
    statistic = 2 * (unequal.loglik - equal.loglik)
    for fit in (equal, unequal):
        result = rc.contributions(fit)
        assert (result.test.statistic, result.test.df) == (pytest.approx(statistic, abs=1e-4), 1)
        assert result.test.p_value == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-4)
        caught = [data.counts @ (data.captures[:, 2] == code) for code in (1, 2)]
        assert result["composition"].select(time=3).estimate == pytest.approx(caught / np.sum(caught))
    assert rc.contributions(equal.with_c_hat(2)).test.statistic == pytest.approx(statistic / 2, abs=1e-4)


def test_a_model_that_wrongly_assumes_equal_detection_is_warned_of(population):
    with pytest.warns(rc.ModelWarning, match="one detection"):
        rc.contributions(rc.ReverseTime().fit(population.histories, starts=1))


def test_an_occasion_without_detection_has_no_weights(patches):
    fit = rc.ReverseTime(detection="~ state * time").fit(patches(100, seed=3).histories, starts=1)
    result = rc.contributions(fit)
    assert result.test.equal == "~ time" and result.test.df == 4
    assert set(result["contribution"].select(time=5).status) == {"confounded"}
    assert set(result["contribution"].select(time=4).status) == {"ok"}
    assert result.table().iloc[-1].tolist() == [4, 5] + ["–"] * 7


def test_standard_errors_match_the_spread_over_replicates(patches):
    model, found = rc.ReverseTime(seniority="~ time * state", detection="~ state"), []
    for seed in range(15):
        fit = model.fit(patches(100, seed, occasions=4).histories, starts=1)
        shares = rc.contributions(fit, weights="abundance")["contribution"]
        found.append((shares.estimate, shares.se))
    estimates, errors = np.swapaxes(found, 0, 1)
    assert np.mean(errors.mean(axis=0) / estimates.std(axis=0, ddof=1)) == pytest.approx(1, abs=0.2)


def test_growth_leaves_out_losses_on_capture(patches):
    population = patches(3000, seed=4, losses=0.2)
    data = population.histories
    fit = rc.ReverseTime(
        seniority="~ time * state", origin="~ 0 + time:state:source", detection="~ state * time"
    )
    growth = rc.contributions(fit.fit(data, starts=1), weights="abundance")["growth"]
    sizes = population.abundance.groupby("time")["count"].sum().to_numpy()
    last = 4 - (data.captures[:, ::-1] > 0).argmax(axis=1)
    left = sizes - np.bincount(last, data.counts * data.removed)
    error = growth.select(time=[2, 3]).estimate - (sizes[1:] / left[:-1])[1:3]
    assert (abs(error) < 3 * growth.se[1:3]).all() and growth.se[1:3].max() < 0.03


def test_groups_are_weighted_apart(patches):
    frames = [patches(60, seed, detection_on_b=0.7).histories.to_frame() for seed in (5, 6)]
    frame = pd.concat([frames[0].assign(sex="F"), frames[1].assign(sex="M")])
    fit = rc.ReverseTime(seniority="~ sex").fit(rc.Histories.from_frame(frame))
    result = rc.contributions(fit, weights="counts")
    assert result["contribution"].sum(["state", "source"]).estimate == pytest.approx(np.ones(8))
    assert result.table().shape == (8, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "C"}, "no state"),
        ({"weights": "count"}, "counts"),
        ({"state": "A", "weights": "counts"}, "sum"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(rc.ModelError, match=message):
        rc.contributions(fit, **options)
