"""Each model finds the truth in a large simulated study, and collapses to a plainer one when it should."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import WHALE_CYCLE, WHALE_RATES, assert_recovers, histories

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")
known = lambda text: rc.Parameter(fixed=text)  # noqa: E731


def test_individual_and_time_covariates_with_trap_response():
    rng = np.random.default_rng(0)
    animals = pd.DataFrame({"time": rng.integers(2001, 2008, 6000), "mass": rng.normal(20, 3, 6000)})
    nao = pd.DataFrame({"nao": rng.normal(size=12)}, range(1998, 2010))
    truth = rc.CJS(
        survival=known("expit(-3 + 0.2 * mass + 0.5 * lag(nao, 2))"),
        detection=known("expit(-0.5 + caught_last)"),
    )
    data = truth.simulate(animals, occasions=range(2001, 2009), time_covariates=nao, seed=1, losses=0.05)
    fit = rc.CJS(survival="~ mass + lag(nao, 2)", detection="~ caught_last").fit(data)
    assert (abs(fit.coefficients.estimate - [-3, 0.2, 0.5, -0.5, 1]) < 3 * fit.coefficients.se).all()
    assert "simulated" in data.notes[0]


def test_fidelity_below_one():
    truth = {"survival": 0.8, "detection": 0.5, "recovery": 0.3, "fidelity": 0.7}
    fit = rc.CJS(fidelity="~ 1").fit(rc.CJS(**truth).simulate(3000, occasions=6, seed=1, losses=0.05))
    for name, value in truth.items():
        assert_recovers(fit[name], value)


def test_recoveries_alone_and_known_fates():
    rings = rc.DeadRecovery().fit(
        rc.DeadRecovery(survival=0.6, recovery=0.3).simulate(3000, occasions=5, seed=1)
    )
    assert_recovers(rings["survival"], 0.6)
    assert_recovers(rings["recovery"], 0.3)
    data = rc.KnownFate(survival=0.8).simulate(500, occasions=4, seed=1)
    fates = rc.KnownFate().fit(data)
    survived = 1 - (data.deaths >= 0).sum() / data.n_captures
    assert float(fates["survival"]) == pytest.approx(survived)
    assert fates["survival"].se[0] == pytest.approx(
        np.sqrt(survived * (1 - survived) / data.n_captures), rel=1e-4
    )
    assert fates.sample_size == data.n_captures
    assert "10101010" in set(data.to_frame()["ch"])


def test_a_transition_fixed_at_other_than_zero():
    moves = {
        "state == 'A' and to == 'B'": 0.25,
        "state == 'A' and to == 'C'": 0.15,
        "state != 'A' and to != state": 0.1,
    }
    data = rc.Multistate(survival=0.8, detection=0.6, transition=known(moves)).simulate(
        dict.fromkeys("ABC", 600), occasions=5, seed=1
    )
    fit = rc.Multistate(
        transition=rc.Parameter("~ 0 + state:to", fixed={"state == 'A' and to == 'B'": 0.25})
    ).fit(data)
    from_a = fit["transition"].select(state="A")
    assert_recovers(from_a, [0.6, 0.25, 0.15])
    assert list(from_a.status) == ["ok", "fixed", "ok"]
    assert from_a.estimate.sum() == pytest.approx(1)
    assert fit.n_parameters == 7


def test_uncertain_stages_reach_the_growth_rate():
    options = {"uncertain": {"grown": ["immature", "breeder"]}}
    truth = rc.StageModel(
        WHALE_CYCLE, rates=WHALE_RATES, detection=0.6, recovery=0.2, assignment=0.4, initial=0.3, **options
    )
    fit = rc.StageModel(WHALE_CYCLE, **options).fit(truth.simulate(1500, occasions=6, seed=1), starts=2)
    assert_recovers(fit["assignment"].select(code="grown", state=["immature", "breeder"]), 0.4)
    assert_recovers(fit["initial"], [0.4, 0.3, 0.3])
    assert_recovers(
        WHALE_CYCLE.project(fit, {"calving": 0.3}).growth_rate(),
        WHALE_CYCLE.matrix(calving=0.3, **WHALE_RATES).growth_rate(),
    )


def test_a_code_that_never_occurs_leaves_the_plain_multistate_model():
    data = rc.Multistate(survival=0.8, detection=0.6, transition=0.2).simulate(
        {"A": 150, "B": 50}, occasions=5, seed=1
    )
    plain = rc.Multistate(survival="~ state").fit(data)
    unsure = rc.Multistate(survival="~ state", uncertain={"U": ["A", "B"]}, assignment=0).fit(
        replace(data, states=("A", "B", "U")), starts=1
    )
    np.testing.assert_allclose(
        unsure["survival"].to_frame()[["estimate", "se"]],
        plain["survival"].to_frame()[["estimate", "se"]],
        rtol=1e-4,
    )
    assert unsure.loglik == pytest.approx(plain.loglik + 600 * np.log(0.75) + 200 * np.log(0.25))


def test_recovery_of_zero_full_fidelity_and_equal_classes_leave_the_plain_model():
    data = rc.CJS(survival=0.8, detection=0.6).simulate(100, occasions=5, seed=1)
    plain = rc.CJS().fit(data).loglik
    assert rc.CJS(recovery=0, fidelity=1).fit(replace(data, deaths=np.full(400, -1))).loglik == pytest.approx(
        plain
    )
    assert rc.CJS(detection="~ I(mixture > 0)", classes=2, mixing=0.3).fit(
        data, starts=1
    ).loglik == pytest.approx(plain)
    assert rc.Multistate().fit(data).loglik == pytest.approx(plain)
    assert rc.StageModel(rc.LifeCycle({"adult -> adult": "s"})).fit(data).loglik == pytest.approx(plain)


BY_CLASS = known({"mixture == 1": 0.75, "mixture == 2": 0.2})


@pytest.mark.parametrize(
    ("kind", "truth", "entrants", "study"),
    [
        (rc.Closed, {}, 4000, {"occasions": 8}),
        (rc.Pradel, {"survival": 0.8, "recruitment": 0.3}, 3000, {"secondary": [3, 3, 3]}),
        (rc.RobustDesign, {"survival": 0.8}, [4000], {"secondary": [3, 3, 3]}),
    ],
)
def test_mixtures_find_their_classes_in_order_and_the_true_abundance(kind, truth, entrants, study):
    population = kind(detection=BY_CLASS, classes=2, mixing=0.6, **truth).simulate_population(
        entrants, seed=1, **study
    )
    fit = kind(detection="~ mixture", classes=2).fit(population.histories, starts=3)
    assert_recovers(fit["detection"], [0.2, 0.75])
    assert_recovers(fit["mixing"].take([0, 1]), [0.6, 0.4])
    assert_recovers(fit["abundance"], population.abundance["count"])


def test_a_mixture_on_survival():
    data = rc.CJS(
        survival=known({"mixture == 1": 0.9, "mixture == 2": 0.3}), detection=0.8, classes=2, mixing=0.4
    ).simulate(2000, occasions=8, seed=1)
    fit = rc.CJS(survival="~ mixture", classes=2).fit(data, starts=3)
    assert_recovers(fit["survival"], [0.3, 0.9])
    assert_recovers(fit["mixing"], [0.4, 0.6])


def test_robust_design_with_unequal_intervals_losses_and_a_single_occasion():
    truth = {"survival": 0.85, "detection": 0.3, "emigration": 0.2, "stay_away": 0.6}
    population = rc.RobustDesign(**truth).simulate_population(
        [6000, 2000, 2000, 2000],
        secondary=[3, 1, 4, 2, 2, 3],
        intervals=[1, 2, 0.5, 1, 1],
        seed=1,
        losses=0.03,
    )
    fit = rc.RobustDesign(emigration="~ 1", stay_away="~ 1").fit(population.histories)
    for name, value in truth.items():
        assert_recovers(fit[name], value)
    present = population.abundance.query("state != 'away'")["count"].to_numpy()
    assert_recovers(fit["abundance"], present)
    assert_recovers(fit["growth"], (present[1:] / present[:-1]) ** (1 / np.array([1, 2, 0.5, 1, 1])))


@pytest.mark.parametrize("secondary", [None, 3])
def test_both_ways_of_reading_backwards_allow_for_losses(secondary):
    """λ is from just after one sample to just before the next, and γ is the survivors' share."""
    model = (
        rc.CJS(survival=0.7, detection=0.5)
        if secondary is None
        else rc.RobustDesign(survival=0.7, detection=0.2)
    )
    study = {"occasions": 5} | ({"secondary": secondary} if secondary else {})
    population = model.simulate_population([8000, 3000, 1000, 5000, 2000], seed=1, losses=0.2, **study)
    data, sizes = population.histories, population.abundance["count"].to_numpy()
    seniority = population.contributions.query("source != 'new'")["count"].to_numpy() / sizes[1:]
    pradel = rc.Pradel(recruitment="~ time").fit(data)
    assert_recovers(pradel["seniority"], seniority)
    assert_recovers(pradel["growth"], 0.7 / seniority)
    assert_recovers(pradel["abundance"], sizes)
    assert_recovers(pradel["recruits"], [3000, 1000, 5000, 2000])
    assert_recovers(pradel["superpopulation"], 19000)
    reverse = rc.ReverseTime(seniority="~ time").fit(data)
    assert_recovers(reverse["contribution"].select(source="survivor"), seniority)
    assert_recovers(reverse["abundance"], sizes)


def test_a_stage_model_on_robust_data_and_over_a_skipped_year():
    truth = rc.StageModel(WHALE_CYCLE, rates=WHALE_RATES, detection=0.4)
    data = truth.simulate(
        dict.fromkeys(WHALE_CYCLE.stages, 500), occasions=[2001, 2002, 2004, 2005, 2006], secondary=2, seed=1
    )
    fit = rc.StageModel(WHALE_CYCLE).fit(data)
    for name, value in WHALE_RATES.items():
        assert_recovers(fit[name], value)
    assert rc.StageModel(WHALE_CYCLE, rates={"s_breeder": "~ trend"}).fit(data, starts=1)["s_breeder"].labels[
        "time"
    ].tolist() == [2001, 2002, 2003, 2004, 2005]


def test_a_skipped_year_is_an_unsurveyed_occasion():
    codes = {"C": "calf", "I": "immature", "B": "breeder"}
    model = rc.StageModel(WHALE_CYCLE, rates=WHALE_RATES, detection=0.4)
    skipped = model.fit(histories(["CIB", "C0I", "I00"], codes=codes, occasions=[1, 2, 4]))
    dotted = model.fit(histories(["CI.B", "C0.I", "I0.0"], codes=codes))
    np.testing.assert_allclose(skipped.probability(), dotted.probability())


@pytest.mark.parametrize("kind", [rc.Closed, rc.RobustDesign])
def test_a_full_likelihood_with_groups_is_the_sum_of_the_groups(kind):
    animals = pd.DataFrame({"sex": ["F", "M"], "freq": [150, 90]})
    study = {"occasions": 5} if kind is rc.Closed else {"secondary": [3, 3]}
    extra = {} if kind is rc.Closed else {"survival": 0.7}
    data = (
        kind(detection=known("0.2 + 0.1 * (sex == 'M')"), **extra)
        .simulate_population(animals, seed=1, **study)
        .histories
    )
    both = kind(detection="~ sex", likelihood="full", **extra).fit(data)
    apart = [
        kind(likelihood="full", **extra).fit(data.take((data.covariates["sex"] == sex).to_numpy()))
        for sex in "FM"
    ]
    assert both.loglik == pytest.approx(sum(fit.loglik for fit in apart))
    assert both.n_parameters == sum(fit.n_parameters for fit in apart)
    for sex, fit in zip("FM", apart, strict=True):
        columns = ["estimate", "se", "lower", "upper"]
        np.testing.assert_allclose(
            both["abundance"].select(sex=sex).to_frame()[columns],
            fit["abundance"].to_frame()[columns],
            rtol=1e-4,
        )


def test_abundance_has_huggins_variance_and_a_log_normal_interval():
    data = rc.Closed(detection=0.2).simulate_population(300, occasions=4, seed=1).histories
    fit = rc.Closed().fit(data)
    (p,), (se_p,), seen = fit["detection"].estimate, fit["detection"].se, data.n_animals
    ever = 1 - (1 - p) ** 4
    variance = seen * (1 - ever) / ever**2 + (seen / ever**2 * 4 * (1 - p) ** 3 * se_p) ** 2
    missed = seen / ever - seen
    factor = np.exp(1.959964 * np.sqrt(np.log(1 + variance / missed**2)))
    row = fit["abundance"].to_frame().iloc[0, :4].astype(float)
    np.testing.assert_allclose(
        row, [seen / ever, np.sqrt(variance), seen + missed / factor, seen + missed * factor], rtol=1e-6
    )


@pytest.mark.parametrize("kind", [rc.CJS, rc.Pradel])
def test_the_unit_of_time_changes_nothing_but_the_rates_base(kind):
    data = rc.CJS(survival=0.7, detection=0.5).simulate(100, occasions=5, intervals=[1, 2, 1, 1.5], seed=1)
    in_days = replace(data, study=replace(data.study, intervals=tuple(365 * np.array(data.study.intervals))))
    yearly, daily = kind().fit(data), kind().fit(in_days)
    assert daily.loglik == pytest.approx(yearly.loglik)
    for name in ["survival", *(["growth"] if kind is rc.Pradel else [])]:
        np.testing.assert_allclose(
            [daily[name].per(365).estimate, daily[name].per(365).se],
            [yearly[name].estimate, yearly[name].se],
            rtol=1e-4,
        )


def test_the_three_forms_of_pradel_agree_on_every_rate():
    data = (
        rc.Pradel(survival=0.7, detection=0.5, recruitment=0.4)
        .simulate_population(400, occasions=5, intervals=[1, 2, 1, 0.5], seed=1)
        .histories
    )
    first, *others = (
        rc.Pradel(survival="~ time", **{form: "~ time"}).fit(data)
        for form in ("seniority", "growth", "recruitment")
    )
    for other in others:
        for name in ("seniority", "growth", "recruitment", "contribution", "abundance"):
            pd.testing.assert_frame_equal(first[name].to_frame(), other[name].to_frame(), rtol=1e-3)
    assert first["seniority"].labels["time"].tolist() == [2, 3, 4, 5]
    assert first["growth"].labels["time"].tolist() == [1, 2, 3, 4]


def test_the_error_of_reverse_time_abundance_matches_its_spread_over_replicates():
    truth, errors = rc.CJS(survival=0.8, detection=0.5), []
    for seed in range(80):
        population = truth.simulate_population([500, 100, 100, 100, 100], occasions=5, seed=seed)
        found = rc.ReverseTime(seniority="~ time", detection="~ time").fit(population.histories, starts=1)[
            "abundance"
        ]
        errors.append((found.estimate - population.abundance["count"].to_numpy()[:4])[1:] / found.se[1:])
    assert np.std(errors) == pytest.approx(1, abs=0.12)


def test_a_replicate_keeps_the_first_captures_and_the_rate_of_loss():
    animals = pd.DataFrame({"time": [1, 2, 3] * 2, "sex": list("FFFMMM"), "freq": 500})
    data = rc.CJS(survival=0.7, detection=0.5).simulate(
        animals, groups=["sex"], occasions=4, losses=0.1, seed=1
    )
    again = rc.CJS().fit(data).simulate(seed=2)
    assert (again.captures > 0).argmax(axis=1).tolist() == (data.captures > 0).argmax(axis=1).tolist()
    assert again.removed.sum() == pytest.approx(data.removed.sum(), rel=0.15)
    assert again.n_captures == pytest.approx(data.n_captures, rel=0.03)


def test_animals_given_no_state_start_in_one_that_the_model_names():
    truth = rc.Multistate(
        survival=0.8, detection=0.6, transition=0.2, uncertain={"U": ["A", "B"]}, assignment=0.3, initial=0.4
    )
    assert truth.simulate(20, occasions=3, seed=1).states == ("A", "B", "U")
