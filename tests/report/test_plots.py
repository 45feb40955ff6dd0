"""What is drawn is what was estimated. The data are simulated or made up."""

import io
import re
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from numpy.testing import assert_allclose

import recapture as rc

pytestmark = pytest.mark.filterwarnings("ignore::recapture.EstimateWarning")

DATA = Path(__file__).parents[2] / "data"
ODD = "_a $5 to $\\x6"
CYCLE = rc.LifeCycle(
    {f"{ODD} -> adult": "0.6 * s", "adult -> adult": "s"}, {f"adult -> {ODD}": "f", "adult -> adult": "0.1"}
)


def new_axes():
    return Figure((9, 5), layout="constrained").add_subplot()


@pytest.fixture
def ax():
    return new_axes()


@pytest.fixture(scope="module")
def voles():
    return rc.read(DATA / "voles/two_patches.csv")


@pytest.fixture(scope="module")
def pradel(voles):
    return rc.Pradel(survival="~ time", growth="~ time", detection="~ time").fit(voles.merge_states())


@pytest.fixture(scope="module")
def backwards(voles):
    return rc.ReverseTime().fit(voles, starts=1)


@pytest.fixture(scope="module")
def population():
    survival = pd.Series({2018: 0.8, 2019: 0.7, 2020: 0.5}).rename_axis("time")
    return CYCLE.project({"s": rc.Estimates(survival, se=0.03, scale="probability"), "f": 0.5})


def published(name):
    A, F = (pd.read_csv(DATA / f"matrices/{name}{end}.csv", index_col=0) for end in ("", "_fertilities"))
    return rc.MatrixModel(transitions=A - F, fertilities=F)


def points(ax, gid):
    return np.vstack([np.zeros((0, 2)), *(line.get_xydata() for line in ax.lines if line.get_gid() == gid)])


def whiskers(ax, gid="interval"):
    """(whiskers, 2 ends, x and y)"""
    return np.array([one for part in ax.collections if part.get_gid() == gid for one in part.get_segments()])


def band(collection, x):
    corners = collection.get_paths()[0].vertices
    return [[pick(corners[corners[:, 0] == at, 1]) for at in x] for pick in (min, max)]


def texts(artists):
    return [artist.get_text().replace(r"\$", "$") for artist in artists]


def test_estimates_by_time_with_confounded_ends(ax, pradel):
    assert rc.plot.growth_rate(pradel, ax=ax, level=0.9) is ax
    table = pradel["growth"].to_frame(level=0.9)
    known = table[table["status"] == "ok"]
    assert_allclose(points(ax, "ok"), known[["time", "estimate"]])
    assert_allclose(whiskers(ax)[:, :, 1], known[["lower", "upper"]])
    assert points(ax, "confounded").tolist() == [[1, 0], [10, 0]]
    assert np.isnan(points(ax, "series")[[0, -1], 1]).all()
    assert (points(ax, "reference")[:, 1] == 1).all() and "90%" in ax.get_ylabel()


def test_boundary_and_fixed_values_have_their_own_marks(ax):
    frame = pd.DataFrame({"ch": ["1111", "1101", "1100", "1000", "0110"], "freq": [9, 4, 5, 6, 5]})
    detection = rc.Parameter("~ time", fixed={"time == 4": 0.8})
    found = rc.CJS(detection=detection).fit(rc.Histories.from_frame(frame))["detection"]
    rc.plot.estimates(found, ax=ax)
    assert points(ax, "boundary").tolist() == [[2, 1]] and points(ax, "fixed").tolist() == [[4, 0.8]]
    assert points(ax, "ok")[:, 0].tolist() == [3]
    assert_allclose(whiskers(ax)[0, :, 1], found.interval()[:, 0])
    assert texts(ax.get_legend().get_texts()) == ["rests on a boundary", "fixed"]


def test_a_covariate_gives_a_band_for_each_group(ax):
    mass = np.linspace(30, 10, 21)
    index = pd.MultiIndex.from_product([["F", ODD], mass], names=["sex", "mass"])
    rc.plot.estimates(rc.Estimates(pd.Series(np.r_[mass, 2 * mass], index), se=1.0), ax=ax)
    assert ax.get_xlabel() == "mass" and texts(ax.get_legend().get_texts()) == ["F", ODD]
    assert_allclose(points(ax, "series")[21:], np.c_[mass, 2 * mass][::-1])
    assert_allclose(band(ax.collections[1], mass), [2 * mass - 1.959964, 2 * mass + 1.959964])


def test_a_second_plot_of_categories_lines_up_with_the_first(ax):
    rc.plot.estimates(rc.Estimates({"a": 1.0, "b": 2.0}, se=0.1), ax=ax)
    rc.plot.estimates(rc.Estimates({"c": 3.0, "a": 1.0}, se=0.1), ax=ax)
    names = dict(zip(ax.get_xticks(), texts(ax.get_xticklabels()), strict=True))
    assert {(names[x], y) for x, y in points(ax, "ok")} == {("a", 1), ("b", 2), ("c", 3)}
    assert len({line.get_color() for line in ax.lines}) == 2


def test_an_infinite_limit_runs_off_the_plot(ax):
    found = rc.Estimates(5.0, se=1.0).replace(limits=lambda rows, level: np.array([[2.0], [np.inf]]))
    rc.plot.estimates(found, ax=ax)
    assert whiskers(ax, "unbounded")[0, :, 1].tolist() == [2, ax.get_ylim()[1]] and ax.get_ylim()[0] <= 2


def test_a_stack_is_the_shares_and_leaves_out_the_confounded(ax, pradel):
    rc.plot.contributions(rc.contributions(pradel), ax=ax)
    gamma = pradel["seniority"].to_frame().query("status == 'ok'")
    survivors, recruits = ax.containers
    assert_allclose(survivors.datavalues, gamma["estimate"])
    assert_allclose([bar.get_y() for bar in recruits], gamma["estimate"])
    assert_allclose(recruits.datavalues, 1 - gamma["estimate"])
    assert_allclose(whiskers(ax)[:, :, 1], gamma[["lower", "upper"]])
    assert texts(ax.get_xticklabels())[0] == "1–2" and points(ax, "confounded")[:, 0].tolist() == [0]


def test_states_share_a_stack_only_when_weighted(ax, backwards):
    rc.plot.contributions(backwards, ax=ax)
    assert [len(layer) for layer in ax.containers] == [20, 20, 20]
    of_a = backwards["contribution"].select(state="A", time=2)
    edge = whiskers(ax)[1, :, 1]  # of A and B together, whose complement is the new animals' share
    assert_allclose(edge, 1 - of_a.select(source="new").interval()[::-1, 0])

    ax = rc.plot.contributions(rc.contributions(backwards, weights="counts"), ax=new_axes())
    assert len(ax.containers) == 6
    assert_allclose([bar.get_y() + bar.get_height() for bar in ax.containers[-1]], 1)


def test_a_negative_share_hangs_below_zero(ax):
    shares = pd.Series({"adult": 0.8, "new": -0.1, "young": 0.3}).rename_axis("source")
    rc.plot.contributions(rc.Estimates(shares, se=0.05), ax=ax)
    assert_allclose(
        [(bar.get_y(), bar.get_height()) for bar in ax.patches], [(0, 0.8), (0, -0.1), (0.8, 0.3)], atol=1e-12
    )


def test_elasticity_bars_of_one_year_and_of_the_mean(ax, population):
    rc.plot.elasticities(population, time=2020, most=3, ax=ax)
    table = population.elasticities().select(time=2020).to_frame().nlargest(3, "estimate")
    assert_allclose(ax.containers[0].datavalues, table["estimate"])
    assert_allclose(whiskers(ax)[:, :, 0], table[["lower", "upper"]])
    assert texts(ax.get_yticklabels())[0] == "adult → adult" and "3 of 4" in ax.get_ylabel()

    ax = rc.plot.elasticities(population.rate_elasticities(), ax=new_axes())
    means = population.rate_elasticities().to_frame().groupby("rate")["estimate"].mean()
    assert_allclose(ax.containers[0].datavalues, means[texts(ax.get_yticklabels())])
    assert "mean over time" in ax.get_xlabel()


def test_a_mean_leaves_out_confounded_years(ax, pradel):
    found = CYCLE.project({"s": pradel["survival"], "f": 0.5}).rate_elasticities()
    rc.plot.elasticities(found, ax=ax)
    assert_allclose(ax.containers[0].datavalues[0], np.nanmean(found.select(rate="s").estimate))
    assert "9 of 10" in ax.get_xlabel()


def test_the_heat_map_has_columns_as_from(population):
    turtle = published("loggerhead")
    for result, matrix in [(turtle, turtle), (population.select(time=2019), population.matrix(time=2019))]:
        cells = rc.plot.elasticity_matrix(result, ax=new_axes()).collections[0].get_array()
        assert_allclose(cells.filled(0), matrix.elasticities(), atol=1e-12)
        assert (cells.mask == (matrix.A == 0)).all()


@pytest.mark.parametrize("name", ["right_whale", "loggerhead", "shearwater"])
def test_each_arrow_joins_its_own_stages(ax, name):
    matrix = published(name)
    rc.plot.life_cycle(matrix, ax=ax)
    centres = np.array([patch.center for patch in ax.patches if isinstance(patch, Ellipse)])
    drawn = {"transition": set(), "fertility": set()}
    for line in ax.lines:
        start, end = (np.linalg.norm(centres - at, axis=1).argmin() for at in line.get_xydata()[[0, -1]])
        drawn[line.get_gid().split()[0]].add((end, start))
    assert drawn["transition"] == {*map(tuple, np.argwhere(matrix.T))}
    assert drawn["fertility"] == {*map(tuple, np.argwhere(matrix.F))}
    assert {*matrix.stages} <= {text.replace("\n", " ") for text in texts(ax.texts)}


def test_a_model_set_shows_no_value_for_a_failure(ax, voles):
    with pytest.warns(rc.RecaptureWarning):
        candidates = rc.combinations(rc.CJS(), survival=["~ 1", "~ trend", "~ absent"])
        models = rc.fit_models(candidates, voles.merge_states()).with_c_hat(2)
    rc.plot.model_set(models, ax=ax)
    scores = np.array([models[name].qaicc for name in models])
    assert_allclose(points(ax, "ok"), np.c_[scores - scores[0], [0, 1]], atol=1e-9)
    assert texts(ax.child_axes[0].get_yticklabels())[2] == "failed" and "QAICc" in ax.get_xlabel()


def test_a_profile_crosses_the_line_at_its_limits(ax, voles):
    fit = rc.CJS().fit(voles.merge_states())
    rc.plot.profile(fit, "survival", level=0.9, ax=ax)
    limits = fit.profile("survival", level=0.9)[["lower", "upper"]].to_numpy()[0]
    assert_allclose(points(ax, "reference")[:, 1], 2.705543, rtol=1e-6)
    assert_allclose(np.interp(limits, *points(ax, "series").T), 2.705543, atol=0.05)


def test_trajectories(population):
    paths = rc.StochasticModel([CYCLE.matrix(s=s, f=0.5) for s in (0.6, 0.9)], seed=1).simulate([5, 9], 8)
    ax, adults = rc.plot.trajectory(paths, stages="adult", ax=new_axes()), paths.numbers[:, :, 1]
    assert_allclose(points(ax, "series")[:, 1], np.median(adults, axis=0))
    for collection, shares in zip(ax.collections, ([0.025, 0.975], [0.25, 0.75]), strict=True):
        assert_allclose(band(collection, range(9)), np.quantile(adults, shares, axis=0))

    table = population.matrix(time=2018).trajectory([5, 9], 4)
    ax = rc.plot.trajectory(table, ax=new_axes())
    assert_allclose([line.get_ydata() for line in ax.lines], [table.sum(axis=1), *table.to_numpy().T])

    totals = population.select(time=2018).derive(lambda matrix: matrix.trajectory([5, 9], 4).sum(axis=1))
    assert_allclose(
        band(rc.plot.trajectory(totals, ax=new_axes()).collections[0], range(5)), totals.interval()
    )


def test_the_bifurcation_diagram(ax):
    model = rc.DensityModel(rc.LifeCycle({}, {"a -> a": "exp(r - N)"}), {"r": 1})
    rc.plot.bifurcation(model.bifurcation("r", [1.5, 2.3], steps=8), ax=ax)
    x, y = ax.lines[0].get_xydata().T
    assert_allclose(y[x == 1.5], 1.5)  # Ricker's equilibrium, which gives way to a two-cycle past r = 2
    assert len(np.unique(y[x == 2.3].round(6))) == 2


def test_labels_stay_text_and_nothing_global_changes(population):
    matrix, settings, figures = population.matrix(time=2018), dict(mpl.rcParams), pyplot.get_fignums()
    shares = rc.Estimates(pd.Series({ODD: 0.4, "new": 0.6}).rename_axis("source"), se=0.05)
    fit = rc.CJS().fit(rc.CJS(survival=0.8, detection=0.6).simulate(30, occasions=4, seed=1))
    for plot, result in [
        (rc.plot.estimates, population.stable_stage()),
        (rc.plot.estimates, shares),
        (rc.plot.contributions, shares),
        (rc.plot.elasticities, matrix),
        (rc.plot.elasticity_matrix, matrix),
        (rc.plot.life_cycle, CYCLE),
        (rc.plot.model_set, rc.ModelSet({ODD: fit})),
        (rc.plot.trajectory, matrix.trajectory([1, 1], 2)),
    ]:
        with mpl.rc_context({"svg.fonttype": "none"}):
            plot(result, ax=new_axes()).figure.savefig(page := io.StringIO(), format="svg")
        written = " ".join(re.findall(r">([^<]*)</text>", page.getvalue()))
        assert ODD in written, plot
    assert dict(mpl.rcParams) == settings and pyplot.get_fignums() == figures


@pytest.mark.parametrize("name", rc.plot.__all__)
@pytest.mark.parametrize("wrong", [0.5, pd.DataFrame({"a": [1]}), rc.CJS()], ids=["number", "frame", "model"])
def test_the_wrong_kind_of_input_is_refused_before_a_figure_is_made(name, wrong):
    figures = pyplot.get_fignums()
    with pytest.raises(rc.RecaptureError, match=rf"plot\.{name} cannot draw this \w+\. Give "):
        getattr(rc.plot, name)(wrong, *(["survival"] if name == "profile" else []))
    assert pyplot.get_fignums() == figures


def test_other_refusals(ax, pradel, population):
    with pytest.raises(rc.ModelError, match="Did you mean 'time'"):
        rc.plot.growth_rate(population, x="Time", ax=ax)
    with pytest.raises(rc.UndefinedError, match="nothing to plot"):
        rc.plot.estimates(pradel["growth"].select(time=1), ax=ax)
    with pytest.raises(rc.ModelError, match="one matplotlib Axes"):
        rc.plot.growth_rate(population, ax=ax.figure)


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, recapture as rc; rc.CJS, rc.LifeCycle; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
