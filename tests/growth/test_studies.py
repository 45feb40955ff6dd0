"""Whole analyses, of the simulated voles and of real studies."""

import runpy

import numpy as np
import pandas as pd
import pytest

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning")

LOG = {"id": "animal", "primary": "primary", "secondary": "secondary"}


@pytest.fixture
def real(shared):
    return shared / "reference" / "data"


def test_the_script_regenerates_the_simulated_voles(request, tmp_path):
    folder = request.config.rootpath / "data" / "voles"
    runpy.run_path(str(folder / "simulate.py"))["main"](tmp_path)
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_seniority_of_the_male_voles(real):
    data = rc.read(real / "microtus_males.csv")
    fit = rc.ReverseTime(seniority="~ time", detection="~ time").fit(data)
    share = rc.contributions(fit)["contribution"].select(time=3, source="survivor")
    assert (round(float(share), 4), round(share.se[0], 3)) == (0.7052, 0.068)


def test_right_whales_rise_until_2010_and_then_fall(real):
    data = rc.read(real / "right_whale_1990_2024.csv", occasions=range(1990, 2025))
    fit = rc.Pradel(survival="~ I(trend >= 20)", recruitment="~ I(trend >= 20)", detection="~ time").fit(data)
    published = pd.read_csv(real / "right_whale_abundance_posterior_1990_2019.csv", index_col="year")[
        "median"
    ]
    for first, last in [(1991, 2010), (2010, 2019)]:
        mean = rc.mean_growth(fit, first=first, last=last)
        expected = (published[last] / published[first]) ** (1 / (last - first))
        assert float(mean) == pytest.approx(expected, abs=0.012)
        assert (np.sign(mean.interval() - 1) == np.sign(expected - 1)).all()


def test_the_1981_voles_come_near_table_4(real):
    """The file seems to hold the males only, so the paper's figures cannot be matched."""
    log = rc.Histories.from_log(pd.read_csv(real / "patuxent_1981_captures_with_mass.csv"), **LOG)
    result = rc.two_ages(rc.ages_from_mass(log, "mass_g", adult_from=22), detection="~ state + time")
    for source, paper in {
        "adult": [0.68, 0.74, 0.74, 0.60, 0.62],
        "young": [0.11, 0.03, 0.02, 0.25, 0.22],
    }.items():
        assert result["contribution"].select(source=source).estimate == pytest.approx(paper, abs=0.1)
    assert result["growth"].estimate == pytest.approx([1.24, 0.81, 0.97, 0.97, 1.51], abs=0.2)


def test_multistate_robust_design_on_the_multimammate_mice(real):
    log = pd.read_csv(real / "multimammate_mice_1996_1997.csv")
    log["state"] = np.where(log["sexual_condition"].str[0].isin(["P", "S"]), "active", "inactive")
    data = rc.Histories.from_log(
        log[[*LOG.values(), "date", "state"]],
        **LOG,
        date="date",
        time_unit="month",
        state="state",
        two_states="first",
    )
    fit = rc.RobustDesign(survival="~ state", detection="~ state + time").fit(data)
    assert fit.converged and set(fit["total_abundance"].status) == {"ok"}
    busy = [8, 9, 10, 11, 12]
    closed = rc.closed_abundance(data.merge_states(), "chapman").select(time=busy)
    joint = fit["total_abundance"].select(time=busy)
    assert (abs(joint.estimate - closed.estimate) < 3 * np.hypot(joint.se, closed.se)).all()
