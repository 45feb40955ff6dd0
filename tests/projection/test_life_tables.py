import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import recapture as rc

SURVIVAL, FECUNDITY = [0.5, 0.7, 0.8], [0.1, 1.0, 2.0]
probabilities = st.floats(0.05, 0.95)
life_tables = st.lists(st.tuples(probabilities, st.floats(0.1, 5), probabilities), min_size=1, max_size=6)


def test_leslie_after_breeding_uses_the_parents_survival():
    cycle = rc.leslie(SURVIVAL, FECUNDITY, census="after")
    assert cycle.stages == ("age 0", "age 1", "age 2", "age 3")
    assert_allclose(cycle.matrix().A, [[0.05, 0.7, 1.6, 0], [0.5, 0, 0, 0], [0, 0.7, 0, 0], [0, 0, 0.8, 0]])


def test_leslie_before_breeding_uses_the_newborns_survival():
    cycle = rc.leslie(SURVIVAL, FECUNDITY, census="before")
    assert cycle.stages == ("age 1", "age 2", "age 3")
    assert_allclose(cycle.matrix().F, [[0.05, 0.5, 1.0], [0, 0, 0], [0, 0, 0]])
    assert_allclose(cycle.matrix().T, [[0, 0, 0], [0.7, 0, 0], [0, 0.8, 0]])


def test_the_terminal_class_keeps_the_last_rates():
    cycle = rc.leslie([0.5, 0.8], {2: 1.0, 3: 2.0}, census="after", terminal=True)
    assert cycle.stages == ("age 0", "age 1", "age 2+")
    assert_allclose(cycle.matrix().A, [[0, 0.8, 1.6], [0.5, 0, 0], [0, 0.8, 0.8]])


@given(life_tables, st.booleans())
def test_both_leslie_censuses_solve_the_euler_lotka_equation(table, terminal):
    s, f, _ = np.array(table).T
    ages, births = np.arange(1, len(s) + 1), np.cumprod(s) * f

    def surplus(growth):
        tail = births[-1] / growth ** ages[-1] * s[-1] / (growth - s[-1]) if terminal else 0
        return (births / growth**ages).sum() + tail - 1

    expected = optimize.brentq(surplus, s[-1] + 1e-13 if terminal else 1e-4, 20, xtol=1e-13)
    for census in ("before", "after"):
        growth = rc.leslie(s, f, census=census, terminal=terminal).matrix().growth_rate()
        assert growth == pytest.approx(expected, rel=1e-8)


@given(life_tables, st.booleans())
def test_both_lefkovitch_censuses_give_one_growth_rate(table, newborns_move_on):
    survival, fecundity, advance = ({f"stage {i}": row[k] for i, row in enumerate(table)} for k in range(3))
    if newborns_move_on and len(table) > 1:
        advance["stage 0"] = 1
    before, after = (
        rc.lefkovitch(survival, fecundity, advance=advance, census=census).matrix().growth_rate()
        for census in ("before", "after")
    )
    assert before == pytest.approx(after, rel=1e-8)


def test_lefkovitch_lets_those_who_mature_breed():
    rates = {"chick": 0.5, "young": 0.7, "adult": 0.9}, {"adult": 2}
    after = rc.lefkovitch(*rates, advance={"chick": 1, "young": 0.2}, census="after")
    before = rc.lefkovitch(*rates, advance={"chick": 1, "young": 0.2}, census="before")
    assert_allclose(after.matrix().A, [[0, 0.28, 1.8], [0.5, 0.56, 0], [0, 0.14, 0.9]])
    assert before.stages == ("young", "adult")
    assert_allclose(before.matrix().A, [[0.56, 1.0], [0.14, 0.9]])


def test_named_rates_carry_their_errors_to_the_growth_rate():
    cycle = rc.leslie(["s0", "1 - m"], ["f / 2"], census="after", terminal=True)
    rates = rc.Estimates({"s0": 0.4, "m": 0.2, "f": 1.5}, se={"s0": 0.04, "m": 0.03})
    growth = cycle.project(rates).growth_rate()  # λ = 1 − m + s0 f / 2
    assert float(growth) == pytest.approx(1.1)
    assert growth.se[0] == pytest.approx(np.hypot(0.03, 0.75 * 0.04))


@pytest.mark.parametrize(
    ("survival", "fecundity", "census", "message"),
    [
        ([0.5], [1], "pre", 'just "before" or just "after"'),
        ([0.5, 0.6], [1], "after", "as many of each"),
        ([0.5, 1.2], [1, 1], "after", "survival at age 1 is 1.2"),
        ([0.5], [np.nan], "after", "fecundity at age 1 is nan"),
        ([0.5], [rc.Estimates(1.0)], "after", "put a name here"),
        ({1: 0.5}, [1], "after", "from birth"),
        ([0.5], {0: 1}, "after", "from 1 or later"),
        ([0.5] * 3, {1: 1, 3: 1}, "after", "run of whole ages"),
        ([], [], "after", "run of whole ages"),
        ("s", [1], "after", "must be a list"),
    ],
)
def test_bad_life_tables_are_refused(survival, fecundity, census, message):
    with pytest.raises(rc.ModelError, match=message):
        rc.leslie(survival, fecundity, census=census)


def test_lefkovitch_refuses_unknown_stages_and_missing_advances():
    survival = {"young": 0.5, "adult": 0.9}
    with pytest.raises(rc.ModelError, match="Did you mean 'adult'"):
        rc.lefkovitch(survival, {"adults": 1}, advance={"young": 1}, census="after")
    with pytest.raises(rc.ModelError, match="advance lacks young"):
        rc.lefkovitch(survival, {"adult": 1}, advance={}, census="after")
