import numpy as np
import pandas as pd
import pytest

import recapture as rc

ROUTES = [
    {"starts": 1},
    {"method": "chapman", "draws": 60},
    {"method": "lincoln-petersen", "variant": "recaptured", "draws": 60},
]


def stacked(result, part):
    return np.concatenate(
        [getattr(result[name], part) for name in ("growth", "total_growth", "contribution")]
    )


def counted(population):
    """The truth, in the order of `stacked`."""
    data, sizes = (
        population.histories,
        population.abundance.pivot(index="time", columns="state", values="count"),
    )
    last = 2 - (data.by_period[:, ::-1] > 0).argmax(axis=1)
    age = np.array(data.states)[data.by_period[np.arange(len(last)), last] - 1]
    left = sizes - pd.crosstab(last + 1, age, data.counts * data.removed, aggfunc="sum")
    flows = population.contributions.query("state == 'adult'").pivot(
        index="time", columns="source", values="count"
    )
    shares = flows[["adult", "young", "new"]].div(flows.sum(axis=1), axis=0)
    growth = [
        (sizes[ages].sum(axis=1).shift(-1) / left[ages].sum(axis=1))[:2]
        for ages in (["adult"], ["young", "adult"])
    ]
    return np.concatenate([*growth, shares.to_numpy().ravel()])


def histories(rows, **told):
    return rc.Histories.from_frame(pd.DataFrame(rows), secondary=[2, 2], **told)


@pytest.fixture(scope="module", params=[0, 0.05], ids=["no losses", "losses"])
def population(ages, request):
    return ages(5000, seed=1, losses=request.param)


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_recovers_the_counted_truth(population, route):
    result = rc.two_ages(population.histories, **route)
    error, se = stacked(result, "estimate") - counted(population), stacked(result, "se")
    assert (abs(error) < 3.5 * se).all() and se.max() < 0.012


def test_bootstrap_errors_match_the_spread_over_replicates(ages):
    results = [rc.two_ages(ages(100, seed).histories, method="chapman", draws=40) for seed in range(16)]
    shares = [result["contribution"] for result in results]
    ratios = np.mean([one.se for one in shares], axis=0) / np.std(
        [one.estimate for one in shares], axis=0, ddof=1
    )
    assert ratios.mean() == pytest.approx(1, abs=0.25)


def test_likelihood_errors_of_growth_match_its_errors_over_replicates(ages):
    scores = []
    for seed in range(8):
        population = ages(100, seed)
        result = rc.two_ages(population.histories, detection="~ state", starts=1)
        scores.append(((stacked(result, "estimate") - counted(population)) / stacked(result, "se"))[:4])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")
def test_equations_16_to_18_by_hand():
    data = histories(
        {
            "ch": ["YYAA", "Y0A0", "0Y0A", "Y000", "0Y00", "AAAA", "A0A0", "0A0A", "AA00", "00AA", "00YY"],
            "freq": [2, 2, 1, 4, 5, 10, 5, 4, 10, 26, 3],
        },
        codes={"Y": "young", "A": "adult"},
    )
    young, adults = 8 * 8 / 2, 25 * 24 / 20
    found = rc.two_ages(data, method="lincoln-petersen", draws=20)["contribution"].estimate
    assert found[:2] == pytest.approx([19 / (29 / adults) / 50, 5 / (14 / young) / 50])
    found = rc.two_ages(data, method="lincoln-petersen", variant="recaptured", draws=20)[
        "contribution"
    ].estimate
    assert found[:2] == pytest.approx([15 * 14 / 10 / 50, 4 * 3 / 2 / 50])


@pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")
@pytest.mark.parametrize("method", ["jackknife", "chao"])
def test_the_bootstrap_is_seeded_and_its_abundance_is_the_estimators(ages, method):
    data = ages(40, seed=2, losses=0.03).histories
    one, same, other = (rc.two_ages(data, method=method, draws=20, seed=seed) for seed in (1, 1, 2))
    assert one.to_frame().equals(same.to_frame()) and not one.to_frame().equals(other.to_frame())
    assert one["abundance"].estimate == pytest.approx(
        rc.closed_abundance(data, method, losses="added").estimate
    )
    assert one["contribution"].sum("source").se == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_groups_are_analysed_apart(ages, route):
    parts = [ages(60, seed).histories for seed in (3, 4)]
    frame = pd.concat([part.to_frame().assign(sex=sex) for part, sex in zip(parts, "FM", strict=True)])
    codes = dict(zip(parts[0].symbols or parts[0].states, parts[0].states, strict=True))
    both = rc.two_ages(
        rc.Histories.from_frame(frame, secondary=[4] * 3, groups=["sex"], codes=codes), **route
    )
    alone = rc.two_ages(parts[1], **route)
    for name in ("growth", "contribution"):
        assert both[name].select(sex="M").estimate == pytest.approx(alone[name].estimate, abs=1e-4)
    assert both.table().shape == (4, 8)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_the_papers_what_ifs(ages, route):
    result = rc.two_ages(ages(100, seed=5).histories, **route)
    matured, changed = (
        result["contribution"].select(source="young"),
        rc.what_if(result, survival={"young": -0.1}),
    )
    for prefix in ("", "total_"):
        assert changed[f"{prefix}change"].estimate == pytest.approx(-0.1 * matured.estimate)
        assert changed[f"{prefix}change"].se == pytest.approx(0.1 * matured.se)
        expected = result[f"{prefix}growth"].estimate * (1 - 0.1 * matured.estimate)
        assert changed[f"{prefix}growth"].estimate == pytest.approx(expected)

    fewer, sizes = rc.what_if(result, reproduction=-0.2), result["abundance"].estimate.reshape(3, 2)
    assert not fewer["change"].estimate.any()
    assert fewer["total_change"].estimate == pytest.approx(-0.2 * sizes[1:, 0] / sizes[1:].sum(axis=1))
    assert fewer["total_growth"].estimate == pytest.approx(sizes[1:] @ [0.8, 1] / sizes[:-1].sum(axis=1))


def test_an_animal_is_young_only_in_its_first_period():
    data = histories(
        {"ch": ["1101", "0110", "0011", "1010"], "mass_1": [15, 22, None, 12], "mass_2": [30, 25, 21, 20]}
    )
    with pytest.warns(rc.DataWarning, match="1 animals were below 22"):
        aged = rc.ages_from_mass(data, "mass", adult_from=22)
    assert aged.to_frame()["ch"].tolist() == ["YY0A", "0AA0", "00YY", "Y0A0"]


def test_an_unweighed_animal_needs_a_rule():
    data = histories({"ch": ["1101", "0110"], "mass": [15, None]})
    with pytest.raises(rc.DataError, match="missing="):
        rc.ages_from_mass(data, "mass", adult_from=22)
    for rule, expected in {"drop": ["YY0A"], "adult": ["YY0A", "0AA0"]}.items():
        assert (
            rc.ages_from_mass(data, "mass", adult_from=22, missing=rule).to_frame()["ch"].tolist() == expected
        )


def test_data_that_are_not_of_two_ages_are_refused():
    data = histories({"ch": ["Y0Y0", "AA0A"]})
    with pytest.raises(rc.DataError, match="young= and adult="):
        rc.two_ages(data)
    with pytest.raises(rc.DataError, match="mature within one interval"):
        rc.two_ages(data, young="Y", adult="A")
    with pytest.raises(rc.DataError, match="secondary"):
        rc.two_ages(data.collapse(), young="Y", adult="A")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "jacknife"},
        {"variant": "all"},
        {"method": "chao", "detection": "~ 1"},
        {"method": "chao", "variant": "some"},
        {"method": "chao", "draws": 1},
    ],
)
def test_bad_options(ages, options):
    with pytest.raises(rc.ModelError):
        rc.two_ages(ages(20, seed=1).histories, **options)
