"""Write the two simulated vole studies and their true counts: python data/voles/simulate.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import recapture as rc

SEED = 2000


def two_patches(rng):
    """11 periods on two halves of a grid."""
    survival = [0.62, 0.45, 0.66, 0.50, 0.56, 0.72, 0.58, 0.44, 0.55, 0.60]
    model = rc.Multistate(
        survival=rc.Parameter(fixed={f"time == {time}": value for time, value in enumerate(survival, 1)}),
        detection=rc.Parameter(fixed={"state == 'A'": 0.80, "state == 'B'": 0.65}),
        transition=rc.Parameter(
            fixed={"state == 'A' and to == 'B'": 0.10, "state == 'B' and to == 'A'": 0.15}
        ),
    )
    entrants = {
        "A": [45, 22, 14, 20, 42, 38, 30, 44, 12, 14, 18],
        "B": [40, 18, 12, 16, 34, 32, 26, 36, 10, 12, 14],
    }
    population = model.simulate_population(entrants, seed=rng, occasions=11)
    return population, one_row_an_animal(population.histories, {"A": "A", "B": "B"})


def two_ages(rng):
    """6 periods of 5 days. The file has no ages, only the mass at first capture, from which they follow."""
    model = rc.RobustDesign(
        survival=rc.Parameter(fixed={"state == 'young'": 0.50, "state == 'adult'": 0.70}),
        detection=rc.Parameter(fixed={"state == 'young'": 0.25, "state == 'adult'": 0.45}),
        transition=rc.Parameter(fixed={"to == 'young'": 0}),
    )
    entrants = {"young": [45, 35, 40, 70, 65, 40], "adult": [130, 32, 28, 30, 18, 22]}
    population = model.simulate_population(entrants, seed=rng, secondary=[5] * 6)
    table = one_row_an_animal(population.histories, {"young": "Y", "adult": "A"})
    is_young = table["ch"].str.contains("Y")
    mass = np.where(is_young, rng.integers(10, 22, len(table)), rng.integers(22, 56, len(table)))
    return population, table.assign(ch=table["ch"].str.replace("[YA]", "1", regex=True), mass=mass)


def one_row_an_animal(histories, symbols):
    letters = np.array(["0", *(symbols[state] for state in histories.states)])
    rows = np.repeat(histories.captures, histories.counts.astype(int), axis=0)
    written = sorted(("".join(row) for row in letters[rows]), reverse=True)
    return pd.DataFrame({"id": [f"v{number:03}" for number in range(1, len(written) + 1)], "ch": written})


def main(folder):
    for number, study in enumerate([two_patches, two_ages]):
        population, table = study(np.random.default_rng([SEED, number]))
        first = population.abundance.query("time == 1").assign(source="new")
        truth = pd.concat([first, population.contributions])[["time", "state", "source", "count"]]
        for name, frame in {study.__name__: table, f"{study.__name__}_truth": truth}.items():
            frame.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
