"""What the fits estimate: their parameters, predictions, hidden states, and closed populations."""

import pandas as pd

from recapture.cli.analysis import sections
from recapture.cli.steps import answers
from recapture.cli.steps.fits import Choice, means
from recapture.cli.steps.run import Items, Run, named
from recapture.cli.steps.tables import RESULTS, as_labels, capitalised, figure, labels_of, tidy
from recapture.errors import RecaptureError
from recapture.models.closed_abundance import closed_abundance
from recapture.report.results import Table
from recapture.studies.quantities import labels_first
from recapture.uncertainty.estimates import Estimates

_WORTH_SHOWING = ("abundance", "growth", "total_abundance", "total_growth")  # of what is derived
_MOST_DRAWN = 200


def estimates(run: Run, choice: Choice) -> Items:
    fit, suffix, held = choice.fit, run.fits.suffix(choice), means(choice.fit)
    found = {name: choice.estimates(name) for name in fit.parameters}
    for name in fit.quantities[len(fit.parameters) :]:
        if held and "abundance" not in name:
            continue  # it would have a row for each animal
        try:
            found[name] = choice.estimates(name)
        except RecaptureError as error:
            yield f"{capitalised(name)} is left out: {error}"
    frames = {name: tidy(one, run.level) for name, one in found.items()}
    answers.of_fit(run, found, frames)

    if choice.basis:
        yield f"{suffix}: {choice.basis}" if suffix else choice.basis
    if held:
        yield f"Where it matters, {' and '.join(f'{k} is held at its mean, {v:.4g}' for k, v in held.items())}."
    if constant := {run.called(name): frame for name, frame in frames.items() if not labels_of(frame)}:
        yield Table("", named("", "Constant over the study", suffix)[1], labels_first(constant, RESULTS))
    for name, frame in frames.items():
        if labels_of(frame) and (name in fit.parameters or name in _WORTH_SHOWING):
            title = named(
                "", capitalised(run.called(name)) if name in run.analysis.glossary else name, suffix
            )[1]
            yield from drawn(run, found[name], Table("", title, frame), name)

    everything = labels_first(frames, RESULTS)
    yield Table(*named("estimates", "All the estimates", suffix), everything, folded=True, printed=False)
    yield Table(
        *named("coefficients", "Coefficients on the link scale", suffix),
        tidy(fit.coefficients, run.level),
        notes=tuple(filter(None, [choice.alone])) if choice.is_average else (),
        folded=True,
        printed=False,
    )


def drawn(run: Run, values: Estimates, table: Table, axis: str) -> Items:
    """A figure with its table folded beneath, unless the table alone is as clear."""
    if not (4 < len(values) <= _MOST_DRAWN and (values.status != "fixed").any()):
        yield table
        return
    caption = f"{table.title}, with {100 * run.level:g}% intervals."
    yield figure(caption, "estimates", values, size=(7.0, 2.7), name=axis, level=run.level)
    yield Table(table.name, table.title, table.frame, view=table.view, notes=table.notes, folded=True)


def predict(run: Run, options: sections.Predict) -> Items:
    choice = run.fits.find(options.fit, having=options.quantity)
    if choice.is_average:  # a model that does without a covariate gives its one value for all
        values = choice.estimates(options.quantity, options.at)
        users = [model.specs[options.quantity].names for model in choice.set.models.values()]
        if unused := {
            key: value for key, value in options.at.items() if not any(key in one for one in users)
        }:
            choice.fit.predict(options.quantity, **unused)  # which says what is wrong with them
    else:
        used = choice.fit.layout.scheme.specs.get(options.quantity)
        held = {name: mean for name, mean in means(choice.fit).items() if used and name in used.names}
        values = choice.fit.predict(options.quantity, **(held | options.at))
    heading = named(f"predict {options.quantity}", f"Predicted {run.called(options.quantity)}", options.name)
    table = Table(*heading, tidy(values, run.level), notes=tuple(filter(None, [choice.basis])))
    yield from drawn(run, values, table, options.quantity)


def matrices(run: Run, options: sections.Matrices) -> Items:
    choice = run.fits.find(options.fit)
    found = choice.fit.matrices(options.time, **options.at)
    notes = ("Columns are the states that animals come from.", *filter(None, [choice.alone]))
    for stem, title, matrix in (("phi", "Transitions Φ", found.phi), ("p", "Detection P", found.p)):
        if matrix is not None:
            frame = matrix.reset_index(allow_duplicates=True)
            yield Table(
                *named(f"matrices {stem}", f"{title} at {options.time}", options.name), frame, notes=notes
            )


def decode(run: Run, options: sections.OfFit) -> Items:
    choice = run.fits.find(options.fit)
    frame = as_labels(choice.fit.decode(), ["probability", "most_likely"])
    view = frame[frame["most_likely"]].drop(columns="most_likely")
    notes = (
        "Shown: each animal's most likely path. The CSV table has every state.",
        *filter(None, [choice.alone]),
    )
    yield Table(
        *named("decode", "The state of each animal", options.name), frame, view=view, notes=notes, folded=True
    )


def closed(run: Run, options: sections.ClosedAbundance) -> Items:
    data, frames = run.data(options.data), {}
    # In a list, an option is for the estimators that have it.
    owners = {"order": ["jackknife"], "split": ["lincoln-petersen", "chapman"]}
    for estimator in options.estimator:
        keywords = options.given("by", "losses", *owners)
        for key, names in owners.items():
            if estimator not in names and set(names) & set(options.estimator):
                keywords.pop(key, None)
        frames[estimator] = tidy(closed_abundance(data, estimator, **keywords), run.level)
        run.used.append(estimator)
    first = options.estimator[0]
    run.answers.setdefault("closed_abundance", [answers.of_rows(run, f"abundance ({first})", frames[first])])
    frame: pd.DataFrame = labels_first(frames, RESULTS).rename(columns={"quantity": "estimator"})
    yield Table(*named("closed_abundance", "Abundance by closed estimators", options.name), frame)
