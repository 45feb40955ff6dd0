"""Regenerate the simulated right whale study: python data/right-whale/simulate.py [FOLDER]

The life cycle and mean rates are those of Caswell & Fujiwara (2004). The trends, the climate index and the
sighting probabilities are made up.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import recapture as rc

SEED = 1980
YEARS = range(1980, 1998)
FIRST_POPULATION = 165

CYCLE = rc.LifeCycle(
    transitions={
        "calf -> immature": "s_calf",
        "immature -> immature": "s_immature * (1 - maturation)",
        "immature -> mature": "s_immature * maturation",
        "mature -> mature": "s_mature * (1 - breeding)",
        "mature -> mother": "s_mature * breeding",
        "mother -> resting": "s_mother",
        "resting -> mature": "s_resting",
        "male calf -> male immature": "s_calf",
        "male immature -> male immature": "s_male_immature * (1 - male_maturation)",
        "male immature -> male mature": "s_male_immature * male_maturation",
        "male mature -> male mature": "s_male_mature",
    },
    fertilities={
        "mature -> calf": "0.5 * s_mature * breeding * sqrt(lead(s_mother, 1))",
        "mature -> male calf": "0.5 * s_mature * breeding * sqrt(lead(s_mother, 1))",
    },
)
CODES = dict(zip("CIAMRcia", CYCLE.stages, strict=True))

# From the paper's fundamental matrix, but 0.99 where that implies a survival of 1.
MEAN_RATES = {
    "s_calf": 0.902,
    "s_immature": 0.968,
    "maturation": 0.125,
    "s_mature": 0.99,
    "breeding": 0.29,
    "s_mother": 0.85,
    "s_resting": 0.99,
    "s_male_immature": 0.947,
    "male_maturation": 0.139,
    "s_male_mature": 0.949,
}
VARYING_RATES = {
    "s_calf": "expit(2.3 + 0.5 * lag(climate, 2))",
    "s_mother": "expit(3.7 - 0.21 * trend + 0.4 * lag(climate, 2))",
    "breeding": "expit(-0.5 - 0.05 * trend + 0.3 * lag(climate, 1))",
}
# Eq. 62: each stage's logit is a + b logit(p), where p is the sighting probability of mature females.
SIGHTING = {
    "calf": (1.5, 1.0),
    "immature": (0.6, 0.9),
    "mature": (0.0, 1.0),
    "mother": (2.0, 0.6),
    "resting": (-0.4, 1.1),
    "male calf": (1.5, 1.0),
    "male immature": (0.7, 0.9),
    "male mature": (0.8, 1.0),
}


def entrants():
    """The first population at the stable stage distribution, then the calves expected each year."""
    matrix = CYCLE.matrix(**MEAN_RATES)
    numbers = FIRST_POPULATION * matrix.stable_stage().to_numpy()
    rows = [(YEARS[0], stage, count) for stage, count in zip(CYCLE.stages, numbers, strict=True)]
    for year in YEARS[1:]:
        calves = (matrix.F @ numbers)[0]
        rows += [(year, "calf", calves), (year, "male calf", calves)]
        numbers = matrix.A @ numbers / matrix.growth_rate()
    return pd.DataFrame(rows, columns=["time", "state", "freq"]).round()


def main(folder):
    rng = np.random.default_rng(SEED)
    climate = pd.DataFrame(
        {"climate": rng.normal(size=len(YEARS) + 2).round(2)}, pd.Index(range(1978, 1998), name="year")
    )
    effort = rng.uniform(0.4, 0.8, len(YEARS)).round(2)
    truth = rc.StageModel(
        CYCLE,
        rates=MEAN_RATES
        | {name: rc.Parameter(fixed=text) for name, text in VARYING_RATES.items()}
        | {"p": rc.Parameter(fixed={f"time == {year}": p for year, p in zip(YEARS, effort, strict=True)})},
        detection={stage: f"expit({a} + {b} * logit(p))" for stage, (a, b) in SIGHTING.items()},
    )
    whales = truth.simulate_population(
        entrants(), occasions=YEARS, time_covariates=climate, seed=rng
    ).histories
    symbols = np.array(["0", *CODES])
    table = pd.DataFrame({"ch": ["".join(row) for row in symbols[whales.captures]]})
    table.insert(0, "id", [f"simulated-{number:03}" for number in range(1, len(table) + 1)])
    table.to_csv(folder / "simulated_histories.csv", index=False, lineterminator="\n")
    climate.to_csv(folder / "simulated_climate.csv", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
