"""Closer looks at uncertainty: averages, profiles, bootstraps, process variance, and planned studies."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from recapture.cli.analysis import parts, sections
from recapture.cli.steps.data import field_work
from recapture.cli.steps.fits import Choice
from recapture.cli.steps.models import one_model
from recapture.cli.steps.rates import PROJECTED, Quantity, Rates
from recapture.cli.steps.run import Items, Run, named
from recapture.cli.steps.tables import RESULTS, as_labels, figure, tidy
from recapture.errors import ModelError, suggestion
from recapture.projection.stochastic import StochasticModel
from recapture.report.results import Section, Table
from recapture.studies.bootstrap import bootstrap
from recapture.studies.planning import study_design
from recapture.studies.quantities import key_labels, labels_first
from recapture.uncertainty.estimates import Estimates
from recapture.uncertainty.variance_components import variance_components


@dataclass(frozen=True)
class Studies:
    """Their quantities are a fit's own, or those of the projection of its `rates`."""

    rates: Rates | None

    def carry_out(self, run: Run) -> list[Section]:
        errors, process = Section("A closer look at the uncertainty"), Section("Variation in time")
        planned = Section("A planned study", "What the study would give, found by simulating it many times.")
        for section, key in (
            (errors, "average"),
            (errors, "profile"),
            (errors, "bootstrap"),
            (process, "variance_components"),
            (process, "stochastic"),
            (planned, "study_design"),
        ):
            run.each(section, key, getattr(self, key))
        return [errors, process, planned]

    def _choice(self, run: Run, name: str | None, quantity: str) -> Choice:
        if name is None and quantity in PROJECTED and self.rates and self.rates.sets:
            name = self.rates.options.fit or self.rates.sets[0]
        return run.fits.find(name, having=quantity)

    def _quantities(self, names: list[str], *choices: Choice) -> dict[str, Any]:
        return {name: Quantity(name, tuple(one.set.name for one in choices), self.rates) for name in names}

    def average(self, run: Run, options: sections.Average) -> Items:
        choice = self._choice(run, options.fit, options.quantities[0])
        frames = {
            name: tidy(choice.set.fitted.average(quantity), run.level)
            for name, quantity in self._quantities(options.quantities, choice).items()
        }
        heading = named("average", "Averaged over the models", options.name)
        yield Table(
            *heading, labels_first(frames, RESULTS), notes=("The SEs include the doubt over the model.",)
        )

    def profile(self, run: Run, options: sections.Profile) -> Items:
        name = options.quantity
        choice = self._choice(run, options.fit, name)
        quantity = self._quantities([name], choice)[name]
        frame = choice.fit.profile(quantity, level=run.level, **options.select)
        values = quantity(choice.fit)
        noise = [column for column in values.labels if column not in key_labels(values)]
        frame = as_labels(frame.drop(columns=noise, errors="ignore"), RESULTS)
        at = "".join(f", {key} {value}" for key, value in options.select.items())
        stem, title = named(f"profile {name}", f"Profile-likelihood interval for {name}{at}", options.name)
        yield Table(stem, title, frame, notes=tuple(filter(None, [choice.alone])))
        if len(frame) == 1:
            yield figure(
                f"{title}.", "profile", choice.fit, quantity, name=name, level=run.level, **options.select
            )

    def bootstrap(self, run: Run, options: sections.Bootstrap) -> Items:
        names: list[Any] = options.fit or [None]
        if (
            not options.fit
            and self.rates
            and len(self.rates.sets) > 1
            and PROJECTED.keys() & options.quantities
        ):
            names = self.rates.sets
        choices = [self._choice(run, name, options.quantities[0]) for name in names]
        result = bootstrap(
            [choice.fit for choice in choices],
            self._quantities(options.quantities, *choices),
            seed=run.seed,
            **options.given("draws", "method", "starts"),
            **run.parallel,
        )
        frame = labels_first({name: tidy(result[name], run.level) for name in result}, RESULTS)
        made = "resamples of the animals" if options.method == "animals" else "simulations of the fit"
        notes = [f"From refits to {result.draws} {made}.", *filter(None, (one.alone for one in choices))]
        yield Table(*named("bootstrap", "Bootstrap", options.name), frame, notes=tuple(notes))

    def variance_components(self, run: Run, options: sections.VarianceComponents) -> Items:
        choice = self._choice(run, options.fit, options.quantity)
        values = self._quantities([options.quantity], choice)[options.quantity](choice.fit)
        known = choice.fit.data.study.time_covariates
        for name in options.covariates:
            if name not in known:
                raise ModelError(f"there is no time covariate {name!r}. {suggestion(name, known)}")
        found = variance_components(
            values.select(**options.select) if options.select else values,
            covariates=known[options.covariates] if options.covariates else None,
            **options.given("over", "weighted", "trend"),
        )
        called = run.called(options.quantity)
        stem, title = named(
            f"variance_components {options.quantity}", f"Variance components of {called}", options.name
        )
        notes = ("process_sd is how much it really varies, with sampling error taken out.", choice.alone)
        yield Table(
            stem, title, as_labels(found.to_frame(level=run.level), RESULTS), notes=tuple(filter(None, notes))
        )
        yield Table(
            f"{stem}_shrunken",
            f"Shrunken estimates of {called}",
            tidy(found.shrunken, run.level),
            folded=True,
        )

    def stochastic(self, run: Run, options: sections.Stochastic) -> Items:
        run.projection()
        assert self.rates is not None
        values, spread = dict(self.rates.values), dict[str, float | Estimates](options.process_sd)
        for name, rate in self.rates.values.items():
            if isinstance(rate, Estimates) and "time" in rate.labels:
                found = variance_components(rate)
                values[name] = found.mean
                spread.setdefault(name, found.process_sd)
        if not spread:
            raise ModelError('no rate varies in time. Give one the formula "~ time", or give its process_sd.')
        population = self.rates.cycle.project(values, independent=self.rates.options.independent)
        spread = {name: _selected(sd, options.select) for name, sd in spread.items()}
        model = StochasticModel.from_rates(
            population.select(**options.select), process_sd=spread, seed=run.seed
        )
        if options.draws:
            rate = model.parameter_uncertainty(_log_growth, draws=options.draws, level=run.level)
        else:
            rate = model.log_growth_rate()
        name, title = named("stochastic", "Long-run growth in a varying environment, log λs", options.name)
        note = f"The rates that vary, each independently of the others: {', '.join(spread)}. Below 0 is a decline."
        yield Table(name, title, rate.to_frame(), notes=(note,))
        if options.initial is None:
            if options.given("steps", "threshold", "demographic"):
                raise ModelError(
                    "steps, threshold and demographic need the numbers at the start. Give initial."
                )
            return
        paths = model.simulate(options.initial, options.steps, demographic=options.demographic)
        caption = "Simulated futures. The bands show chance in the environment, and take the rates as known."
        yield figure(caption, "trajectory", paths, level=run.level)
        frame = as_labels(paths.to_frame(level=run.level), ["mean", "median", "lower", "upper"])
        yield Table(f"{name}_numbers", "Simulated numbers", frame, folded=True, printed=False)
        if options.threshold is not None:
            risk = as_labels(paths.quasi_extinction(options.threshold).to_frame(), ["estimate", "mc_se"])
            view = risk.iloc[::-1].iloc[:: max(1, options.steps // 10)].iloc[::-1]
            yield Table(
                f"{name}_quasi_extinction",
                f"Chance of having fallen to {options.threshold:g}",
                risk,
                view=view,
            )

    def study_design(self, run: Run, options: sections.StudyDesign) -> Items:
        choice = self._choice(run, options.fit, options.quantities[0])
        if choice.model is None and choice.set.ranked is None and len(choice.set.models) > 1:
            raise ModelError(
                f"without data there is no best model. {suggestion('', choice.set.models)} Give one as fit."
            )
        model = choice.set.models[choice.name] if choice.model or choice.set.ranked else choice.set.example
        truth = options.truth
        plan = study_design(
            one_model(truth, run.cycle)
            if isinstance(truth, parts.Model)
            else (run.fits.find(truth) if truth else choice).fit,
            model,
            self._quantities(options.quantities, choice),
            seed=run.seed,
            level=run.level,
            **field_work(options),
            **options.given("studies", "true_values", "starts"),
            **run.parallel,
        )
        frame = plan.to_frame()
        run.answers.setdefault("study_design", [_of_plan(frame, plan.studies, run.level)])
        note = "SD is the real spread of the estimates, SE the one reported, and coverage the share of intervals that held the truth."
        yield Table(
            *named("study_design", f"{plan.studies} simulated studies", options.name), frame, notes=(note,)
        )


def _selected(sd: float | Estimates, wanted: dict[str, Any]) -> float | Estimates:
    if not isinstance(sd, Estimates):
        return sd
    return sd.select(**{key: value for key, value in wanted.items() if key in sd.labels})


def _log_growth(model: StochasticModel) -> Any:
    return model.log_growth_rate(runs=10)


def _of_plan(frame: pd.DataFrame, studies: int, level: float) -> str:
    row = frame.iloc[0]
    at = "".join(
        f" at {key} {row[key]}"
        for key in frame.columns[1 : list(frame).index("studies")]
        if not pd.isna(row[key])
    )
    return (
        f"In {studies} simulated studies, estimates of {row['quantity']}{at} had an SD of {row['sd']:.3g} and a bias "
        f"of {row['bias']:.2g}, and {row['coverage']:.0%} of the {100 * level:g}% intervals held the truth."
    )
