"""Mistakes in a model, or a model that does not suit the data, get a message that names the cause."""

import pandas as pd
import pytest
from helpers import WHALE_CYCLE, histories

import recapture as rc

ROWS = {"1100": 9, "1010": 4, "0110": 7, "0101": 3, "1000": 8, "0011": 6, "1111": 5}
STAGES = {"C": "calf", "I": "immature", "B": "breeder"}


def with_columns(**columns):
    return rc.Histories.from_frame(pd.DataFrame({"ch": list(ROWS), "freq": list(ROWS.values()), **columns}))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: rc.CJS(survival="time"), r'survival.*starts with ~.*"~ time"'),
        (lambda: rc.CJS(survival="~ tim").fit(histories(ROWS)), "no variable 'tim'. Did you mean 'time'"),
        (
            lambda: rc.CJS(survival="~ caught_last").fit(histories(ROWS)),
            "survival has no variable 'caught_last'",
        ),
        (lambda: rc.CJS(survival=1.2).fit(histories(ROWS)), "survival is fixed outside its range"),
        (
            lambda: rc.CJS(detection=rc.Parameter(fixed={"time == 9": 0})).fit(histories(ROWS)),
            "holds in no cell",
        ),
        (
            lambda: rc.CJS(detection=rc.Parameter(fixed={"time == 2": 0})).fit(histories(ROWS)),
            "history 1: it was seen as 1 at occasion 2",
        ),
        (
            lambda: rc.CJS(survival=1, detection=1).fit(histories(["110"])),
            "neither die nor stay unseen after occasion 2",
        ),
        (
            lambda: rc.CJS(survival="~ age").fit(with_columns(age=range(7))),
            "both a built-in variable and a column.*Rename",
        ),
        (
            lambda: rc.CJS(survival="~ mass").fit(with_columns(mass=[1, 2, None, 4, 5, 6, 7])),
            "needs mass for history 3",
        ),
        (
            lambda: rc.CJS(survival="~ log(mass)").fit(with_columns(mass=range(7))),
            r"log\(mass\) is not a finite number",
        ),
        (
            lambda: rc.CJS(survival="~ lag(x, 1)").fit(histories(ROWS, time_covariates={"x": [1, 2, 3, 4]})),
            r"needs lag\(x, 1\) for occasion 1",
        ),
        (lambda: rc.CJS(recovery="~ 1").fit(histories(ROWS)), "record no deaths"),
        (lambda: rc.CJS(classes=2).fit(histories(ROWS)), "say how they differ"),
        (lambda: rc.CJS().fit(histories(ROWS, secondary=[2, 2])), r"RobustDesign, or data.collapse\(\)"),
        (lambda: rc.CJS().fit(pd.DataFrame()), "needs Histories"),
        (lambda: rc.Pradel(growth="~ 1", seniority="~ 1"), "one of seniority, growth"),
        (lambda: rc.Pradel(survival="~ cohort").fit(histories(ROWS)), "cannot depend on 'cohort'"),
        (lambda: rc.ReverseTime(detection="~ caught_last").fit(histories(ROWS)), "backwards in time"),
        (lambda: rc.ReverseTime(seniority="~ age").fit(histories(ROWS)), "initial_age"),
        (
            lambda: rc.Closed(detection="~ x", likelihood="full").fit(
                with_columns(x=[0.1 * i for i in range(7)])
            ),
            "never seen",
        ),
        (lambda: rc.Closed(likelihood="huggins").fit(histories(ROWS)), "no likelihood 'huggins'"),
        (lambda: rc.RobustDesign().fit(histories(ROWS)), "secondary="),
        (
            lambda: rc.RobustDesign(stay_away="~ 1").fit(histories(ROWS, secondary=[2, 2])),
            "while emigration is 0",
        ),
        (lambda: rc.Multistate(transition=0.6).fit(histories(["ABC"])), "cannot sum to 1"),
        (lambda: rc.Multistate(unobservable=["B"]).fit(histories(["AB0"])), "record the state 'B'"),
        (lambda: rc.StageModel(WHALE_CYCLE, rates={"s_calv": 1}), "Did you mean 's_calf'"),
        (lambda: rc.StageModel(WHALE_CYCLE, rates={"calving": "~ 1"}), "only in fertilities"),
        (lambda: rc.StageModel(WHALE_CYCLE).fit(histories(["CIB"])), "record the state 'B'.*codes="),
        (
            lambda: rc.StageModel(WHALE_CYCLE).fit(histories(["CIB"], codes=STAGES, intervals=[1, 1.5])),
            "not a whole number",
        ),
        (
            lambda: rc.StageModel(WHALE_CYCLE, detection={"breeder": "p"}).fit(
                histories(["CIB"], codes=STAGES)
            ),
            "no expression for immature",
        ),
        (lambda: rc.CJS(survival=0.5).simulate(10, occasions=4, seed=1), "needs the true detection"),
    ],
)
def test_the_message_names_the_cause(attempt, message):
    with pytest.raises(rc.RecaptureError, match=message):
        attempt()


def test_an_impossible_history_is_reported_by_animal_occasion_and_arc():
    frame = pd.DataFrame({"id": ["w1", "w2", "w3"], "ch": ["CIB0", "0BI0", "B00C"]})
    with pytest.raises(rc.DataError) as error:
        rc.StageModel(WHALE_CYCLE).fit(
            rc.Histories.from_frame(frame, codes=STAGES, occasions=range(2001, 2005))
        )
    assert (
        "animal w2: breeder at occasion 2002 and immature at 2003, but there is no arc breeder -> immature"
        in str(error.value)
    )
    assert "animal w3: breeder at occasion 2001 and calf at 2004" in str(error.value)
    assert "w1" not in str(error.value)


def test_transitions_that_can_exceed_one_are_flagged_by_stage_and_kept_valid():
    cycle = rc.LifeCycle({"A -> A": "stay", "A -> B": "grow", "B -> B": "s"})
    with pytest.warns(rc.ModelWarning, match="out of A can sum to more than 1"):
        model = rc.StageModel(cycle)
    data = rc.StageModel(cycle, rates={"stay": 0.4, "grow": 0.3, "s": 0.8}, detection=0.6).simulate(
        200, occasions=5, seed=1
    )
    fit = model.fit(data)
    assert fit.converged
    assert float(fit["stay"] + fit["grow"]) == pytest.approx(0.7, abs=0.05)


def test_a_maximum_against_that_limit_is_not_called_converged():
    with pytest.warns(rc.ModelWarning):
        model = rc.StageModel(
            rc.LifeCycle({"A -> A": "stay", "A -> B": "grow", "B -> B": "s"}), detection=0.5
        )
    with pytest.warns(rc.ConvergenceWarning):
        fit = model.fit(histories({"AAB": 20, "ABB": 20, "AB0": 5, "AAA": 10}), starts=1)
    assert not fit.converged
    assert float(fit["stay"].values[0] + fit["grow"].values[0]) <= 1 + 1e-9


@pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")
def test_warnings_for_what_may_be_meant():
    with pytest.warns(rc.ModelWarning, match="transition is not scaled"):
        rc.Multistate().fit(histories({"AB0": 5, "BAB": 4, "A0A": 3, "B00": 6}, intervals=[1, 2]), starts=1)
    with pytest.warns(rc.ModelWarning, match="all count as seen alive"):
        rc.CJS().fit(histories({"AB0": 5, "BAB": 4, "A0A": 3, "B00": 6}))


def test_growth_below_survival_is_flagged():
    data = rc.CJS(survival=0.9, detection=0.4).simulate([300, 30, 20, 5], occasions=4, seed=1)
    with pytest.warns(rc.EstimateWarning, match="negative recruitment"):
        rc.Pradel().fit(data)


def test_a_covariate_may_be_missing_where_the_likelihood_does_not_use_it():
    frame = pd.DataFrame(
        {"ch": ["110", "011", "100", "101", "010", "001", "110"], "freq": [5, 6, 7, 3, 4, 2, -2]}
    )
    blank = {"mass_1": [1, None, 2, 3, None, None, 2.5], "mass_2": [2, 1, 3, 1, 2, None, None]}
    filled = {name: [9 if value is None else value for value in values] for name, values in blank.items()}
    with_blanks, without = (
        rc.CJS(survival="~ mass").fit(rc.Histories.from_frame(frame.assign(**columns)))
        for columns in (blank, filled)
    )
    assert with_blanks.loglik == pytest.approx(without.loglik)


@pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")
def test_growth_that_would_leave_no_unmarked_animals_points_to_a_form_that_converges():
    data = rc.CJS(survival=0.7, detection=0.7).simulate([60, 20, 0, 20, 20], occasions=5, seed=1)
    stuck = rc.Pradel(growth="~ time").fit(data)
    assert not stuck.converged
    assert any("no unmarked animals are left" in note for note in stuck.notes)
    assert rc.Pradel(recruitment="~ time").fit(data).converged


@pytest.mark.parametrize("model", [rc.RobustDesign(), rc.ReverseTime(seniority=0.8)])
def test_a_site_that_was_not_surveyed_has_no_abundance_then(model):
    north = ["110100", "100011", "011001", "001110", "100000", "000101"]
    table = pd.DataFrame({"ch": north + [f"{ch[:2]}..{ch[4:]}" for ch in north], "freq": 9})
    table["site"] = ["north"] * 6 + ["south"] * 6
    fit = model.fit(rc.Histories.from_frame(table, secondary=[2, 2, 2], groups=["site"]))
    assert list(fit["abundance"].select(site="south").status) == ["ok", "confounded", "ok"]
    assert list(fit["abundance"].sum("site").status) == ["ok", "confounded", "ok"]
    assert list(rc.mean_growth(fit).status) == ["ok", "ok"]

    pooled = model.fit(rc.Histories.from_frame(table, secondary=[2, 2, 2]))
    with pytest.warns(rc.EstimateWarning, match="were not surveyed at time 2"):
        pooled["abundance"]


@pytest.mark.parametrize("form", ["growth", "seniority", "recruitment"])
def test_recruitment_is_not_rescaled_by_a_power(form):
    fit = rc.Pradel(detection=0.7, **{form: "~ 1"}).fit(with_columns())
    for name in ("survival", "seniority", "growth"):
        assert float(fit[name].per(2)) == pytest.approx(float(fit[name]) ** 2)
    with pytest.raises(rc.ModelError, match="do not compound"):
        fit["recruitment"].per(2)


def test_a_move_is_not_rescaled_by_a_power():
    data = rc.Multistate(survival=0.8, detection=0.6, transition=0.2).simulate(
        {"A": 30, "B": 30}, occasions=4, seed=1
    )
    with pytest.raises(rc.ModelError, match="do not compound"):
        rc.Multistate().fit(data)["transition"].per(2)


def test_a_life_cycle_does_not_turn_daily_in_silence():
    table = pd.DataFrame({"ch": list(ROWS), "freq": list(ROWS.values())})
    weekly = rc.Histories.from_frame(table, intervals=[7, 7, 7], time_unit="day")
    cycle = rc.LifeCycle(transitions={"adult -> adult": "s"}, fertilities={"adult -> adult": "f"})
    with pytest.warns(rc.ModelWarning, match="taken as 1 day"):
        rc.StageModel(cycle).fit(weekly)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
@pytest.mark.parametrize("each", [2, 9, 300])
def test_without_recaptures_there_is_no_abundance(likelihood, each):
    with pytest.warns(rc.RecaptureWarning):
        fit = rc.Closed(likelihood=likelihood).fit(histories(dict.fromkeys(["100", "010", "001"], each)))
    assert list(fit["abundance"].status) == ["confounded"]


def test_a_parameter_that_no_history_reaches_has_no_rows():
    data = histories({"1101": 9, "1000": 8, "0111": 6, "0100": 7, "0010": 5}, secondary=[2, 2])
    fit = rc.RobustDesign(emigration=0.1, stay_away="~ 1").fit(data)
    assert len(fit["stay_away"]) == 0
    assert "stay_away" not in set(fit.summary()["parameter"])


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_a_total_does_not_leave_out_a_state_that_could_not_be_caught(likelihood):
    shut = "state == 'B' and time == 2"
    detection = rc.Parameter(fixed={shut: 0, f"not ({shut})": 0.5})
    truth = rc.RobustDesign(survival=0.8, detection=detection, transition=0.2)
    entrants = pd.DataFrame({"time": 1, "state": list("AABB"), "sex": list("FMFM"), "freq": 60})
    data = truth.simulate_population(
        entrants, occasions=3, secondary=[3] * 3, groups=["sex"], seed=1
    ).histories
    fit = rc.RobustDesign(detection=rc.Parameter(fixed={shut: 0}), likelihood=likelihood).fit(data)
    assert list(fit["total_abundance"].select(sex="M").status) == ["ok", "confounded", "ok"]
    assert list(fit["abundance"].select(sex="M", state="A").status) == ["ok"] * 3
    assert list(fit["total_growth"].to_frame()["status"]) == ["confounded"] * 4


@pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")
def test_a_replicate_of_a_tiny_study_may_catch_nothing():
    fit = rc.Pradel(survival=0.5, recruitment=0.1, detection=0.1).fit(histories({"100": 1}))
    assert 0 in {fit.simulate(seed=seed).n_animals for seed in range(12)}
