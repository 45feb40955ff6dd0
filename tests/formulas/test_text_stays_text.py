"""No formula or expression can run code, read the caller's variables or exhaust the machine."""

import numpy as np
import pytest
from helpers import histories
from hypothesis import given
from hypothesis import strategies as st

import recapture as rc
from recapture.formulas.expressions import Expression, Reference

DATA = {"1100": 9, "1010": 4, "0110": 7, "0101": 3, "1000": 8, "0011": 6, "1111": 5}
CODE = [
    "open({path!r}, 'w')",
    "__import__('os').mkdir({path!r})",
    "(lambda: open({path!r}, 'w'))()",
    "[open({path!r}, 'w') for x in (1,)][0]",
    "time.__class__",
    "f'{{open({path!r}, chr(119))}}'",
    "np.save({path!r}, time)",
]


@pytest.mark.parametrize("code", CODE)
@pytest.mark.parametrize(
    "use",
    [
        *(
            lambda code, form=form: rc.CJS(survival=form.replace("?", code))
            for form in ("~ ?", "~ I(?)", "~ {?}", "~ C(time, ?)", "~ bs(trend, df=?)", "~ `?`")
        ),
        lambda code: rc.CJS(survival=rc.Parameter(fixed={code: 0.5})),
        lambda code: rc.CJS(survival=rc.Parameter(fixed=code)),
        lambda code: rc.StageModel(rc.LifeCycle({"a -> a": code})),
    ],
)
def test_code_is_refused(tmp_path, code, use):
    with pytest.raises(rc.RecaptureError):
        use(code.format(path=str(tmp_path / "made"))).fit(histories(DATA))
    assert not list(tmp_path.iterdir())


def test_the_callers_variables_are_not_read():
    flood = np.array([0, 1, 1])  # noqa: F841
    with pytest.raises(rc.ModelError, match="no variable 'flood'"):
        rc.CJS(survival="~ flood").fit(histories(DATA))


@pytest.mark.parametrize(
    "formula",
    [
        "~ " + "*".join(f"x{i}" for i in range(40)),
        "~ (a + b + c + d + e + f)**99",
        "~ " + "(" * 900 + "a" + ")" * 900,
        "~ " + "a + " * 900 + "a",
        "~ bs(trend, df=999999)",
    ],
)
def test_a_huge_formula_is_refused(formula):
    with pytest.raises(rc.ModelError):
        rc.CJS(survival=formula)


@pytest.mark.parametrize(
    "text",
    ["-" * 3000 + "a", "a" + " + a" * 2000, "(" * 500 + "a" + ")" * 500, "1" + "0" * 400, "lag(a, 99999)"],
)
def test_a_huge_expression_is_refused(text):
    with pytest.raises(rc.ModelError):
        Expression(text, "here")


def test_a_tower_of_powers_is_just_infinite():
    assert Expression("9 ** 9 ** 9 ** 9", "here").evaluate(None) == np.inf


PIECES = [
    "time",
    "trend",
    "age",
    "sex",
    "1",
    "0",
    "2.5",
    "+",
    "-",
    "*",
    ":",
    "/",
    "**",
    "(",
    ")",
    "C(",
    "I(",
    "lag(",
    ",",
    "'a'",
    "`",
    ">",
    "|",
    "~",
    ".",
]


@pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")
@given(st.lists(st.sampled_from(PIECES), max_size=6))
def test_any_formula_fits_or_is_refused_in_our_words(pieces):
    try:
        fit = rc.CJS(survival="~ " + " ".join(pieces)).fit(histories(DATA), starts=1)
    except rc.RecaptureError as error:
        assert "survival" in str(error) or "Formula" in str(error)
    else:
        assert np.isfinite(fit.loglik)


def test_expressions_mean_what_they_say():
    values = {
        Reference("a"): 2.0,
        Reference("a", -2): 3.0,
        Reference("body mass", 1): 4.0,
        Reference("state"): np.array(["1", "B"], object),
    }
    for text, expected in {
        "-a ** 2 + lag(a, 2) * sqrt(lead(`body mass`))": 2.0,
        "lead(lag(a, 3)) ** -1": 1 / 3,
        "(1 < a <= 2) + (a > 1) + max(a, 5) + abs(-a)": 9.0,
        "state == 1": [True, False],
        "state not in ['A', 'B'] and not a == 3": [True, False],
    }.items():
        np.testing.assert_allclose(Expression(text, "here").evaluate(values.__getitem__), expected)
