import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import recapture as rc


def local(survival, fertility):
    return rc.LifeCycle(
        {"young -> young": 0.1, "young -> adult": 0.3, "adult -> adult": survival},
        {"adult -> young": fertility, "young -> young": 0.05},
    )


SITES = {"a": local(0.8, 1.5), "b": local(0.6, 0.5), "c": local(0.9, 0.1)}


@pytest.mark.parametrize("first", ["demography", "movement"])
def test_the_matrix_is_the_vec_permutation_product(first):
    movement = {"young": {"a -> b": 0.2, "a -> c": 0.1, "c -> a": 0.4}, "adult": {"b -> a": 0.05}}
    young = [[0.7, 0, 0.4], [0.2, 1, 0], [0.1, 0, 0.6]]
    adult = [[1, 0.05, 0], [0, 0.95, 0], [0, 0, 1]]
    P = np.eye(6)[np.arange(6).reshape(3, 2).T.ravel()]
    moving = P.T @ block_diag(young, adult) @ P
    matrix = rc.multisite(SITES, movement, first=first).matrix()
    assert list(matrix.stages[:3]) == ["young at a", "adult at a", "young at b"]
    for part in ("T", "F"):
        B = block_diag(*[getattr(cycle.matrix(), part) for cycle in SITES.values()])
        assert_allclose(getattr(matrix, part), moving @ B if first == "demography" else B @ moving)


def test_movement_between_equal_sites_leaves_growth_and_its_error_alone():
    cycle = local("s - 0.1", "f")
    rates = rc.Estimates({"s": 0.9, "f": 1.2}, se={"s": 0.03, "f": 0.2})
    both = rc.multisite({"a": cycle, "b": cycle}, {"a -> b": "m + 0.1", "b -> a": 0.3})
    alone = cycle.project(rates).growth_rate()
    joined = both.project(rates, {"m": rc.Estimates(0.2, se=0.1)}).growth_rate()
    assert_allclose([joined.estimate, joined.se], [alone.estimate, alone.se])


def test_crowding_stays_local():
    sites = {"a": local(0.8, "2 * exp(-N / 1e2)"), "b": local(0.6, "3 / (1 + N_adult)")}
    numbers = {"N_young at a": 10, "N_adult at a": 20, "N_young at b": 7, "N_adult at b": 2}
    cycle = rc.multisite(sites, {})
    F = cycle.matrix(**{name: numbers[name] for name in cycle.rates}).F
    assert_allclose([F[0, 1], F[2, 3]], [2 * np.exp(-0.3), 1])


@pytest.mark.parametrize(
    ("sites", "movement", "message"),
    [
        (SITES, {"a -> d": 0.1}, "no site 'd'"),
        (SITES, {"a -> a": 0.9}, "Whoever does not move stays"),
        (SITES, {"a -> b": 1.5}, "is 1.5"),
        (SITES, {"adults": {"a -> b": 0.1}}, "Did you mean 'adult'"),
        ({**SITES, "d": rc.LifeCycle({"adult -> adult": 0.5})}, {}, "only one of a and d has young"),
        (list(SITES.values()), {}, "must map names"),
    ],
)
def test_bad_sites_and_moves_are_refused(sites, movement, message):
    with pytest.raises(rc.ModelError, match=message):
        rc.multisite(sites, movement)


def test_more_movers_than_animals_are_refused():
    with pytest.raises(rc.RecaptureError, match="at a"):
        rc.multisite(SITES, {"a -> b": 0.7, "a -> c": 0.7}).matrix()
