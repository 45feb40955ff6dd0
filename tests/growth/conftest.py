from dataclasses import replace

import numpy as np
import pytest

import recapture as rc


def pooled(population):
    return replace(population, histories=population.histories.pooled())


def by_chance(entrants, seed):
    """The SE of a share includes the chance in how many arrive."""
    rng = np.random.default_rng([seed, 1])
    return {state: rng.poisson(means).tolist() for state, means in entrants.items()}


def by_state(**values):
    return rc.Parameter(fixed={f"state == '{state}'": value for state, value in values.items()})


@pytest.fixture(scope="session")
def patches():
    """Simulates two patches, with `size` times 14 animals at first."""

    def simulate(size, seed, detection_on_b=0.4, occasions=5, **options):
        moves = {"state == 'A' and to == 'B'": 0.15, "state == 'B' and to == 'A'": 0.25}
        model = rc.Multistate(
            survival=0.65, detection=by_state(A=0.7, B=detection_on_b), transition=rc.Parameter(fixed=moves)
        )
        later = occasions - 1
        entrants = {"A": [9 * size] + [3 * size] * later, "B": [5 * size] + [2 * size] * later}
        return pooled(
            model.simulate_population(by_chance(entrants, seed), seed=seed, occasions=occasions, **options)
        )

    return simulate


@pytest.fixture(scope="session")
def ages():
    """Simulates three periods of four days, in which the young are half as easy to catch as adults."""

    def simulate(size, seed, **options):
        model = rc.RobustDesign(
            survival=by_state(young=0.5, adult=0.7),
            detection=by_state(young=0.2, adult=0.4),
            transition=rc.Parameter(fixed={"to == 'young'": 0}),
        )
        entrants = {"young": [4 * size, 6 * size, 3 * size], "adult": [8 * size, 2 * size, size]}
        return pooled(
            model.simulate_population(by_chance(entrants, seed), seed=seed, secondary=[4] * 3, **options)
        )

    return simulate
