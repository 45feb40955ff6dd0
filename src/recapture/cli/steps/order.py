"""The steps of an analysis in their order, from its sections to `Results`."""

from recapture.cli.steps import answers, estimates, growth, models, projection
from recapture.cli.steps.data import data_section
from recapture.cli.steps.fit_tests import FitTests
from recapture.cli.steps.methods import methods, versions
from recapture.cli.steps.rates import gather
from recapture.cli.steps.run import Run
from recapture.cli.steps.studies import Studies
from recapture.errors import DataError
from recapture.projection.life_cycle import LifeCycle
from recapture.report.results import Results, Section

_MODELS = (
    "K is the number of parameters that a model estimates. The model with the lowest information criterion "
    "(such as AICc) is the best supported, and a weight is a model's share of the support."
)
_NO_ANSWER = "There is no answer: the fit did not converge, so the estimates below should not be used."


def carry_out(run: Run, command: str) -> Results:
    analysis = run.analysis
    ranks, rates_found = Section("Models", _MODELS), Section("Estimates")
    projected = Section("Projection", projection.INTRODUCTION)
    with run.at(projected):
        if not (
            analysis.data or analysis.simulate or analysis.cycle or analysis.study_design or analysis.what_if
        ):
            raise DataError(
                "there is nothing to analyse. Add a section [data], or start from `recapture init`."
            )
    with run.at(projected, "cycle"):
        run.cycle = LifeCycle(**analysis.cycle.model_dump()) if analysis.cycle else None
    data = data_section(run)
    models.declare_sets(run, ranks)
    _check_names(run)

    tests = FitTests(run)
    tests.before_fitting()
    fitted = [choice for choice in run.fits if choice.set.data is not None]
    for choice in fitted:
        with run.at(ranks, "model", choice.set.position):
            models.fit_set(run, choice.set)
    tests.after_fitting()
    for choice in fitted:
        run.add(ranks, models.ranking(run, choice), "model", choice.set.position)
        run.add(rates_found, estimates.estimates(run, choice), "model", choice.set.position)
    run.each(rates_found, "closed_abundance", estimates.closed)
    contributions = growth.growth_section(run)
    rates = gather(run, projected)
    can_project = rates is not None and len(rates.values) == len(rates.cycle.rates)
    if rates and can_project:
        run.add(projected, projection.growth(run, rates), "projection" if analysis.projection else "cycle")

    # What was warned of so far bears on the answer. Later warnings concern only their own tables.
    chief = [data, tests.section, ranks, rates_found, contributions, projected]
    warnings = tuple(dict.fromkeys(warning for section in chief for warning in section.warnings))
    for key in ("predict", "matrices", "decode"):
        run.each(rates_found, key, getattr(estimates, key))
    if rates and can_project:
        run.add(projected, projection.quantities(run, rates), "projection", "quantities")
    for key in ("passage_time", "ltre", "random_ltre", "trajectory"):
        run.each(projected, key, getattr(projection, key))
    run.each(projected, "realised_and_asymptotic", growth.realised_and_asymptotic)
    further = Studies(rates).carry_out(run)
    for section in further:
        section.warnings[:] = [warning for warning in section.warnings if warning not in projected.notes]

    answer = next((run.answers[key] for key in answers.PRECEDENCE if key in run.answers), [])
    if not all(choice.fit.converged for choice in fitted):
        answer = [_NO_ANSWER]
    return results(run, [*chief, *further], command, answer, warnings)


def describe(run: Run, command: str) -> Results:
    with run.at(Section(""), "cycle"):
        run.cycle = LifeCycle(**run.analysis.cycle.model_dump()) if run.analysis.cycle else None
        section = data_section(run, in_full=True)
    with run.at(section):
        run.data()
    return results(run, [section], command, [], tuple(section.warnings))


def results(
    run: Run, sections: list[Section], command: str, answer: list[str], warnings: tuple[str, ...]
) -> Results:
    analysis, folder = run.analysis, run.source.path.parent
    return Results(
        title=analysis.title or run.source.path.name,
        description=analysis.description,
        simulated=analysis.simulated or analysis.simulate is not None,
        level=run.level,
        answer=tuple(answer),
        warnings=warnings,
        sections=tuple(section for section in sections if section.items or section.notes or section.warnings),
        versions=versions(),
        seed=run.seed,
        inputs={
            (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix(): digest
            for path, digest in run.inputs.items()
        },
        command=command,
        analysis=run.source.text,
        methods=methods(run.used),
    )


def _check_names(run: Run) -> None:
    """Look up every `fit` now, so that a slip in one is not found only after the fitting."""
    for key, value in run.analysis:
        for position, options in enumerate(value if isinstance(value, list) else [value]):
            names = getattr(options, "fit", None)
            for name in [names] if isinstance(names, str) else names or ():
                with run.at(Section(""), key, position, "fit"):
                    run.fits.find(name)
