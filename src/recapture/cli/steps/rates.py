"""Where each rate of the life cycle comes from, and the quantities that can be asked of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from recapture.cli.analysis import parts, sections
from recapture.cli.steps.fits import Choice, estimates_of
from recapture.cli.steps.run import Run
from recapture.errors import DataError, ModelError, listing, suggestion
from recapture.inference.fit import Fit
from recapture.projection.life_cycle import LifeCycle
from recapture.projection.projection import Projection
from recapture.report.results import Section
from recapture.uncertainty.estimates import Estimates

# The methods of `Projection` that an analysis file may name, with their titles.
PROJECTED = {
    "growth_rate": "Population growth λ",
    "rate_elasticities": "Elasticity of λ to each rate",
    "elasticities": "Elasticity of λ to each arc",
    "survival_elasticities": "Elasticity of λ to the survival of each stage",
    "rate_sensitivities": "Sensitivity of λ to each rate",
    "sensitivities": "Sensitivity of λ to each arc",
    "stable_stage": "Stable stage distribution",
    "reproductive_value": "Reproductive value",
    "life_expectancy": "Life expectancy",
    "net_reproductive_rate": "Net reproductive rate R0",
    "generation_time": "Generation time",
    "damping_ratio": "Damping ratio",
    "rates": "The rates in each matrix",
    "arcs": "The value of each arc",
}


@dataclass(frozen=True)
class Rates:
    """`values` are the rates that are known, and `origins` say how to take others from a set's fit."""

    cycle: LifeCycle
    options: sections.Projection
    values: dict[str, float | Estimates] = field(default_factory=dict)
    origins: dict[str, tuple[str, parts.Fitted]] = field(default_factory=dict)

    @property
    def sets(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.origins.values()))

    def project(self, refits: Mapping[str, Fit]) -> Projection:
        """With these fits in place of those of their sets. Refits made together keep their correlation."""
        values = dict(self.values)
        for rate, (name, origin) in self.origins.items():
            if name in refits:
                values[rate] = _narrowed(estimates_of(refits[name], origin.quantity, self.options.at), origin)
        population = self.cycle.project(values, independent=self.options.independent or len(refits) > 1)
        return population.select(**self.options.select) if self.options.select else population


def gather(run: Run, section: Section) -> Rates | None:
    """None if the analysis projects nothing."""
    analysis, cycle = run.analysis, run.cycle
    if not (analysis.projection or analysis.rates or (cycle and cycle.fertilities)):
        return None
    with run.at(section, "projection" if analysis.projection else "rates"):
        if cycle is None:
            raise ModelError(
                "there is no life cycle to project. Add [cycle.transitions] and [cycle.fertilities]."
            )
        rates = Rates(cycle, analysis.projection or sections.Projection())
        main = _main_fit(run, rates)
        fitted = main.set.example.specs if main else {}
        _check_options(run, rates.options)

    wanted = {name: parts.Fitted(quantity=name) for name in cycle.rates if name in fitted}
    for name, given in (wanted | analysis.rates).items():
        with run.at(section, *(("rates", name) if name in analysis.rates else ("projection",))):
            if name not in cycle.rates:
                raise ModelError(f"the life cycle has no such rate. {suggestion(name, cycle.rates)}")
            if not isinstance(given, parts.Fitted):
                if name in wanted:
                    raise ModelError(
                        "the model estimates this rate. Leave it out here, or fix it in the model."
                    )
                rates.values[name] = outside(given) if isinstance(given, parts.Outside) else given
                continue
            choice = run.fits.find(given.fit or rates.options.fit, having=given.quantity)
            choice = main if main and name not in analysis.rates else choice
            rates.origins[name] = choice.set.name, given
            if choice.set.ranked:
                rates.values[name] = _narrowed(choice.estimates(given.quantity, rates.options.at), given)
    if missing := [name for name in cycle.rates if name not in {*rates.values, *rates.origins}]:
        with run.at(section, "rates" if analysis.rates else "cycle"):
            raise ModelError(
                f"no model estimates {listing(missing)}. Give it under [rates], as in {missing[0]} = "
                f'{{ estimate = 0.5, se = 0.05 }}, or as {missing[0]} = {{ quantity = "survival" }} from a fit.'
            )
    return rates


def _main_fit(run: Run, rates: Rates) -> Choice | None:
    """The fit whose parameters are rates of the same name."""
    if rates.options.fit is not None:
        return run.fits.find(rates.options.fit)
    return next((one for one in run.fits if one.set.example.specs.keys() & set(rates.cycle.rates)), None)


def _check_options(run: Run, options: sections.Projection) -> None:
    for name in options.quantities:
        if name not in PROJECTED:
            raise ModelError(f"a projection has no quantity {name!r}. {suggestion(name, PROJECTED)}")
    specs = [spec for one in run.fits.sets for model in one.models.values() for spec in model.specs.values()]
    variables = sorted({name for spec in specs for name in spec.names})
    for name in options.at:
        if name not in variables:
            raise ModelError(f"at names {name!r}, which no formula uses. {suggestion(name, variables)}")


def _narrowed(values: Estimates, origin: parts.Fitted) -> Estimates:
    values = values.select(**origin.select) if origin.select else values
    return values if origin.per is None else values.per(origin.per)


def outside(given: parts.Outside) -> Estimates:
    values: Any = given.estimate
    if isinstance(values, list) or given.time is not None:
        if not (isinstance(values, list) and given.time and len(given.time) == len(values)):
            raise DataError("a list of estimates needs a list time, of the same length. Give both.")
        values = pd.Series(values, pd.Index(given.time, name="time"))
    if isinstance(given.se, list) and len(given.se) != (1 if isinstance(values, float) else len(values)):
        raise DataError("se and estimate differ in length. Give an se for each, or one number for all.")
    return Estimates(values, se=given.se, cov=given.cov, scale=given.scale)


@dataclass(frozen=True)
class Quantity:
    """A function from the fits of `sets` to one of their quantities, or to one of the projection's."""

    name: str
    sets: tuple[str, ...]
    rates: Rates | None

    def __call__(self, *fits: Fit) -> Estimates:
        if owners := [fit for fit in fits if self.name in fit]:
            if len(owners) > 1:
                raise ModelError(f"several of these fits have {self.name!r}. Give each a section of its own.")
            return estimates_of(owners[0], self.name, {})
        can_project = self.rates is not None and set(self.sets) & set(self.rates.sets)
        if self.name not in PROJECTED:
            known = [*(name for fit in fits for name in fit.quantities), *(PROJECTED if can_project else ())]
            raise ModelError(f"there is no quantity {self.name!r}. {suggestion(self.name, known)}")
        if self.rates is None or not can_project:
            raise ModelError(
                f"{self.name!r} belongs to a projection, and none takes its rates from {listing(self.sets)}. "
                "Add [cycle] and [rates], or name another fit."
            )
        found: Estimates = getattr(self.rates.project(dict(zip(self.sets, fits, strict=True))), self.name)()
        return found
