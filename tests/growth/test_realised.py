from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")

CYCLE = rc.LifeCycle(
    transitions={"young -> adult": "s_young", "adult -> adult": "s_adult"},
    fertilities={"young -> young": "s_young * births", "adult -> young": "s_adult * births"},
)
RATES = {"s_young": 0.5, "s_adult": 0.7, "births": 0.8}  # λ = 0.7 + 0.5 × 0.8, with 0.8 young to an adult


@pytest.fixture(scope="module")
def data():
    truth = rc.Pradel(survival=0.8, recruitment=0.25, detection=0.6)
    return truth.simulate_population(1000, seed=1, occasions=6, intervals=[1, 2, 0.5, 1, 1]).histories


@pytest.fixture(scope="module")
def by_time(data):
    return rc.Pradel(survival="~ time", growth="~ time", detection="~ time").fit(data)


def test_the_mean_is_geometric_and_weighted_by_length(by_time):
    found = rc.mean_growth(by_time, first=2, last=5)
    expected = (
        by_time["growth"].select(time=[2, 3, 4]).derive(lambda x: np.prod(x ** [2, 0.5, 1]) ** (1 / 3.5))
    )
    assert (float(found), found.se[0]) == pytest.approx((float(expected), expected.se[0]), rel=1e-6)


def test_constant_growth_is_its_own_mean(data):
    fit = rc.Pradel().fit(data)
    assert rc.mean_growth(fit).to_frame().iloc[0, :4].tolist() == pytest.approx(
        fit["growth"].to_frame().iloc[0, :4].tolist()
    )


def test_a_span_that_reaches_a_confounded_end_is_confounded(by_time):
    with pytest.warns(rc.EstimateWarning, match="confounded"):
        assert rc.mean_growth(by_time, last=5).status == ["confounded"]


def test_the_mean_across_an_unsurveyed_occasion_is_estimable(data):
    captures = np.where(np.arange(6) == 2, -1, data.captures).astype(np.int8)
    gap = replace(data, captures=captures).take((captures > 0).any(axis=1))
    fit = rc.Pradel(survival="~ time", growth="~ time").fit(gap)
    assert list(fit["growth"].select(time=[2, 3]).status) == ["confounded"] * 2
    mean = rc.mean_growth(fit, first=2, last=4)

    study = replace(gap.study, occasions=(1, 2, 4, 5, 6), intervals=(1, 2.5, 1, 1), secondary=(1,) * 5)
    skipped = replace(gap, captures=np.delete(gap.captures, 2, axis=1), study=study)
    expected = rc.Pradel(survival="~ time", growth="~ time").fit(skipped)["growth"].select(time=2)
    assert (float(mean), mean.se[0]) == pytest.approx((float(expected), expected.se[0]), rel=1e-3)


def test_a_robust_fit_needs_only_the_abundance_at_each_end(ages):
    fit = rc.RobustDesign(detection="~ state").fit(ages(50, seed=1).histories)
    expected = (fit["total_abundance"][3] / fit["total_abundance"][1]) ** 0.5
    for found in (rc.mean_growth(fit), rc.mean_growth(fit["total_growth"])):
        assert (float(found), found.se[0]) == pytest.approx((float(expected), expected.se[0]))


def test_bad_spans(by_time):
    with pytest.raises(rc.ModelError, match="before"):
        rc.mean_growth(by_time, first=3, last=3)
    with pytest.raises(rc.ModelError, match="no occasion"):
        rc.mean_growth(by_time, last=9)
    with pytest.raises(rc.ModelError, match="growth or abundance"):
        rc.mean_growth(by_time["survival"])


def test_a_closed_stable_population_realises_its_asymptotic_shares():
    model = rc.RobustDesign(
        survival=rc.Parameter(fixed={"state == 'young'": 0.5, "state == 'adult'": 0.7}),
        detection=0.4,
        transition=rc.Parameter(fixed={"to == 'young'": 0}),
    )
    entrants = {"young": [16000, 17600, 19360], "adult": [20000]}
    data = model.simulate_population(entrants, seed=1, secondary=[3] * 3).histories
    projection = CYCLE.project(rc.Estimates(RATES, se=0.02))

    everyone = rc.realised_and_asymptotic(rc.Pradel().fit(data.merge_states()), projection)
    assert float(everyone["asymptotic_growth"]) == pytest.approx(1.1)
    assert everyone["asymptotic_contribution"].estimate == pytest.approx([1 / 1.8, 0.8 / 1.8])
    assert everyone["asymptotic_contribution"].se == pytest.approx(0.02 / 1.8**2, rel=1e-4)
    assert everyone["contribution"].select(time=3).estimate == pytest.approx([1 / 1.8, 0.8 / 1.8], abs=0.02)

    adults = rc.realised_and_asymptotic(rc.two_ages(data, method="chapman", draws=20), projection)
    assert adults["asymptotic_contribution"].estimate == pytest.approx([0.7 / 1.1, 0.4 / 1.1, 0])
    assert adults["contribution"].select(time=3).estimate == pytest.approx(
        [0.7 / 1.1, 0.4 / 1.1, 0], abs=0.02
    )
    assert adults.table().shape == (2, 10)


def test_unequal_intervals_are_brought_to_the_step_of_the_matrix(data):
    fit = rc.Pradel().fit(data)
    result = rc.realised_and_asymptotic(fit, CYCLE.matrix(**RATES), stages=["adult"])
    assert result["contribution"].select(source="survivor").estimate == pytest.approx(float(fit["seniority"]))
    assert result["asymptotic_contribution"].estimate == pytest.approx([0.7 / 1.1, 0.4 / 1.1])


def test_a_projection_by_time_stands_beside_its_own_interval(by_time):
    survival = pd.Series([0.5, 0.6, 0.7], pd.Index([2, 3, 9], name="time"))
    projection = CYCLE.project({"s_young": 0.5, "births": 0.8, "s_adult": rc.Estimates(survival)})
    table = rc.realised_and_asymptotic(by_time, projection).table()
    assert table["asymptotic_growth"].tolist() == ["–", "0.900", "1.000", "–", "–"]


def test_loggerhead_recruits_contribute_more_than_the_elasticity_of_fertility(by_time, request):
    folder = request.config.rootpath / "data" / "matrices"
    A, F = (pd.read_csv(folder / f"loggerhead{part}.csv", index_col=0) for part in ("", "_fertilities"))
    result = rc.realised_and_asymptotic(by_time, rc.MatrixModel(transitions=A - F, fertilities=F))
    assert float(result["asymptotic_contribution"]["new"]) == pytest.approx(0.2065, abs=5e-5)
