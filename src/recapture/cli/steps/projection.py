"""The projection: λ, what it depends on, and what else the life cycle implies."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import pandas as pd

from recapture.cli.analysis import sections
from recapture.cli.steps import answers
from recapture.cli.steps.estimates import drawn
from recapture.cli.steps.rates import PROJECTED, Rates
from recapture.cli.steps.run import Items, Run, if_possible, named
from recapture.cli.steps.tables import RESULTS, across, as_labels, figure, in_words, labels_of, tidy
from recapture.errors import DataWarning, UndefinedError, listing
from recapture.projection.projection import Projection
from recapture.report.cells import label
from recapture.report.results import Table
from recapture.studies.quantities import key_labels
from recapture.uncertainty.estimates import Estimates, stack

INTRODUCTION = (
    "λ is the factor by which the population would grow in each step if these rates lasted: above 1 it grows, "
    "and below 1 it declines. An elasticity is the percentage change in λ from a change of 1% in a rate."
)
_ALWAYS = ("growth_rate", "rate_elasticities", "elasticities")


@dataclass(frozen=True)
class Found:
    """A quantity wherever it is defined. `frame` also has a row for each other matrix; `notes` say why."""

    values: Estimates | None
    frame: pd.DataFrame
    notes: tuple[str, ...] = ()


def where_defined(population: Projection, quantity: Callable[[Projection], Estimates], level: float) -> Found:
    try:
        values = quantity(population)
        return Found(values, tidy(values, level))
    except UndefinedError:
        pass
    parts, frames, reasons = [], [], dict[str, list[str]]()
    for row in matrix_labels(population).to_dict("records") or [{}]:
        try:
            parts.append(quantity(population.select(**{key: [value] for key, value in row.items()})))
            frames.append(tidy(parts[-1], level))
        except UndefinedError as error:
            reason = str(error).partition(": ")[2] if row and str(error).startswith("At ") else str(error)
            reasons.setdefault(reason, []).append(in_words(row, list(row)))
            frames.append(as_labels(pd.DataFrame([row], range(1)), []).assign(status="undefined"))
    frame = pd.concat(frames, ignore_index=True)
    notes = (
        f"Undefined{f' at {listing(places, 40)}' if any(places) else ''}. {reason}"
        for reason, places in reasons.items()
    )
    return Found(
        stack(parts) if parts else None, frame.reindex(columns=labels_of(frame) + RESULTS), tuple(notes)
    )


def matrix_labels(population: Projection) -> pd.DataFrame:
    """What tells one matrix from another."""
    return population.labels[[name for name in population.labels if name in key_labels(population.rates())]]


def growth(run: Run, rates: Rates) -> Items:
    """λ and its elasticities, on which the answer rests."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are the projection's notes
        population = rates.project({})
    yield from population.notes
    if rates.options.draws:
        population = population.bootstrap(draws=rates.options.draws, seed=run.seed)
        yield f"Standard errors and intervals come from {rates.options.draws} draws of the rates."
    if any(choice.is_average for choice in run.fits if choice.set.name in rates.sets):
        yield "The matrices are made from the model-averaged rates, and carry their unconditional errors."
    run.population = population
    run.used.append("projection")

    found = {name: where_defined(population, methodcaller(name), run.level) for name in _ALWAYS}
    lambdas = found["growth_rate"]
    answers.of_projection(run, rates.cycle, lambdas.frame, found["rate_elasticities"].frame)
    if len(population) > 1 and lambdas.values:
        caption = f"λ at the rates of each {' and '.join(labels_of(lambdas.frame))}, with {100 * run.level:g}% intervals."
        yield figure(
            f"{caption} Below the line the population declines.",
            "growth_rate",
            lambdas.values,
            level=run.level,
        )
    yield Table("growth_rate", PROJECTED["growth_rate"], lambdas.frame, notes=lambdas.notes)

    latest = _latest(run)
    if by_rate := found["rate_elasticities"].values:
        caption = f"The rates that matter most: the elasticity of λ to each{_at(latest)}."
        size = (7.0, 1.1 + 0.25 * min(len(rates.cycle.rates), 15))
        yield figure(caption, "elasticities", by_rate, size=size, level=run.level, **latest)
    for name in _ALWAYS[1:]:
        yield from _shown(run, name, PROJECTED[name], found[name])
    size = (8.2, 4.2) if len(rates.cycle.stages) > 4 else (7.0, 3.0)
    yield figure("The life cycle.", "life_cycle", rates.cycle, size=size)
    yield from if_possible(
        "The shares of λ's variance are", _variance_shares(population, latest, lambdas.frame)
    )


def quantities(run: Run, rates: Rates) -> Items:
    for name in dict.fromkeys(rates.options.quantities):
        if name not in _ALWAYS:
            found = where_defined(run.projection(), methodcaller(name), run.level)
            yield from _shown(run, name, PROJECTED[name], found)


def _shown(run: Run, name: str, title: str, found: Found) -> Items:
    """By stage, a quantity fits one table for all times. By arc or rate, only the latest time is shown."""
    frame, latest = found.frame, _latest(run)
    own = [column for column in labels_of(frame) if column not in run.projection().labels]
    if not own:
        table = Table(name, title, frame, notes=found.notes)
        yield from drawn(run, found.values, table, title) if found.values else [table]
    elif own == ["stage"] and len(run.projection()) > 1:
        view = across(frame, "stage", 1 if name == "life_expectancy" else 3)
        folded = name in sections.Projection().quantities
        yield Table(
            name, f"{title}, with SEs in brackets", frame, view=view, notes=found.notes, folded=folded
        )
    else:
        yield _at_latest(
            name, title, frame, latest, found.notes, folded=name != "rate_elasticities" and bool(latest)
        )


def _at_latest(
    name: str, title: str, frame: pd.DataFrame, latest: dict[str, Any], notes: tuple[str, ...], folded: bool
) -> Table:
    if not latest:
        return Table(name, title, frame, notes=notes, folded=folded)
    view = frame[frame["time"] == latest["time"]].drop(columns="time")
    return Table(
        name,
        f"{title}{_at(latest)} (the CSV table has every time)",
        frame,
        view=view,
        notes=notes,
        folded=folded,
    )


def _latest(run: Run) -> dict[str, Any]:
    """The last time that has a λ, if the rates vary in time."""
    population = run.projection()
    if "time" not in population.labels:
        return {}
    rates = population.rates()
    times = rates.labels["time"]
    known = ~times.isin(times[rates.confounded])
    return {"time": (times[known] if known.any() else times).tolist()[-1]}


def _at(latest: dict[str, Any]) -> str:
    return f", at the rates of {label(latest['time'])}" if latest else ""


def _variance_shares(population: Projection, latest: dict[str, Any], lambdas: pd.DataFrame) -> Items:
    if (lambdas["se"] > 0).any():
        frame = as_labels(population.variance_shares()[[*labels_of(lambdas), "rate", "share"]], ["share"])
        notes = ("More field work on the rates with large shares would narrow λ's interval most.",)
        yield _at_latest(
            "variance_shares", "Each rate's share of the variance of λ", frame, latest, notes, True
        )


def passage_time(run: Run, options: sections.PassageTime) -> Items:
    def mean(population: Projection) -> Estimates:
        return population.derive(
            lambda one: one.passage_time(options.state, options.to)["mean"], scale="positive"
        )

    journey = f"time from {options.state} to {' or '.join(options.to)}"
    found = where_defined(run.projection(), mean, run.level)
    note = f"The mean {journey}, among the animals that get there."
    name = named("passage_time", "", options.name)[0]
    yield from _shown(
        run, name, options.name or f"Mean {journey}", Found(found.values, found.frame, (note, *found.notes))
    )


def ltre(run: Run, options: sections.Ltre) -> Items:
    values = run.projection().ltre(**options.given("reference", "treatment", "by"))
    against = in_words(options.reference, list(options.reference))
    heading = named("ltre", f"What made λ differ from that of {against}", options.name)
    frame = tidy(values, run.level)
    view = frame[(frame["estimate"] != 0)]
    note = "Each estimate is a part of the difference in λ. What did not differ is not shown."
    yield Table(*heading, frame, view=view, notes=(note,), folded=len(view) > 20)
    if options.by == "rate" and options.treatment and "projection" in run.answers:
        run.answers["projection"] += answers.of_ltre(run, options, frame)


def random_ltre(run: Run, options: sections.RandomLtre) -> Items:
    values = run.projection().random_ltre(**options.given("over", "by"))
    heading = named("random_ltre", f"Contributions to the variance of λ over {options.over}", options.name)
    yield Table(*heading, tidy(values, run.level))


def trajectory(run: Run, options: sections.Trajectory) -> Items:
    chosen = _latest(run) | options.select
    changes = options.given("immigration", "harvest", "emigration_rate", "harvest_rate")
    population = run.projection().select(**chosen) if chosen else run.projection()
    totals = population.derive(
        lambda one: one.trajectory(options.initial, options.steps, **changes).sum(axis=1), scale="positive"
    ).replace(timing=None)
    name, title = named(
        "trajectory",
        f"Numbers if the rates{f' of {in_words(chosen, list(chosen))}' if chosen else ''} lasted",
        options.name,
    )
    caption = f"{title}. The band shows the uncertainty in the rates, not chance events."
    yield figure(caption, "trajectory", totals, level=run.level)
    yield Table(name, title, tidy(totals, run.level), folded=True)
