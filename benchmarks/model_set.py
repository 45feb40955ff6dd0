"""The time to fit 64 models like those of Caswell & Fujiwara (2004, Eqs. 55–62) to simulated whales.

python benchmarks/model_set.py [--starts N] [--workers N]
"""

import argparse
import time
import warnings

import numpy as np

import recapture as rc

CYCLE = rc.LifeCycle(
    transitions={
        "calf -> immature": "s_calf",
        "immature -> immature": "s_immature * (1 - maturation)",
        "immature -> mature": "s_immature * maturation",
        "mature -> mature": "s_mature * (1 - birth)",
        "mature -> mother": "s_mature * birth",
        "mother -> resting": "s_mother",
        "resting -> mature": "s_resting",
        "male_calf -> male_immature": "s_male_calf",
        "male_immature -> male_immature": "s_male_immature * (1 - male_maturation)",
        "male_immature -> male": "s_male_immature * male_maturation",
        "male -> male": "s_male",
    }
)
TRUE_RATES = {
    "s_calf": 0.9,
    "s_immature": 0.97,
    "maturation": 0.124,
    "s_mature": 0.99,
    "birth": 0.29,
    "s_mother": rc.Parameter(fixed="expit(3 - 0.12 * trend + 0.3 * nao)"),
    "s_resting": 0.99,
    "s_male_calf": 0.9,
    "s_male_immature": 0.95,
    "male_maturation": 0.137,
    "s_male": 0.95,
}
FOLLOWERS = ("immature", "mother", "resting", "male_immature", "male")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", rc.RecaptureWarning)

    truth = rc.StageModel(
        CYCLE, rates=TRUE_RATES, detection=rc.Parameter(fixed="expit(-0.2 + 0.08 * trend + 0.3 * nao)")
    )
    whales = truth.simulate(
        {"calf": 5, "male_calf": 5, "immature": [10] * 3, "mature": [15] * 4, "male": [22] * 4},
        occasions=range(1980, 1998),
        time_covariates={"nao": np.random.default_rng(1).normal(0, 1.5, 18)},
        seed=1,
    )
    slopes = {f"{term}_{stage}": rc.Parameter(link="identity") for stage in FOLLOWERS for term in "ab"}
    detection = {stage: f"expit(a_{stage} + b_{stage} * logit(p))" for stage in FOLLOWERS}
    base = rc.StageModel(CYCLE, rates={"p": "~ time", **slopes}, detection={"mature": "p", **detection})
    formulas = ["~ 1", "~ trend", "~ nao", "~ trend + nao"]
    models = rc.combinations(base, rates=dict.fromkeys(["s_calf", "s_mother", "birth"], formulas))

    started = time.perf_counter()
    table = rc.fit_models(models, whales, criterion="aic", **vars(options)).to_frame()
    print(table.head(5).to_string(index=False), table["status"].value_counts().to_dict(), sep="\n")
    print(f"{len(table)} models, {whales.n_animals} simulated whales: {time.perf_counter() - started:.1f} s")
