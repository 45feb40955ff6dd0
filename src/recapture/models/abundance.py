"""Abundance: by Horvitz–Thompson from a conditional likelihood, or as a parameter of the full one."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from recapture import autodiff as ad
from recapture.autodiff import Array, Value
from recapture.errors import EstimateWarning, ModelError, listing, suggestion, warn
from recapture.formulas.bound import Role
from recapture.formulas.parameter import Parameter
from recapture.histories.histories import Histories
from recapture.inference.fit import Fit
from recapture.inference.tables import derived_estimates
from recapture.layout.layout import Layout
from recapture.likelihood.chain import Chain, over_classes, seen_in_period
from recapture.likelihood.decoding import state_probabilities
from recapture.likelihood.evidence import Evidence
from recapture.likelihood.objective import Values
from recapture.models import parts
from recapture.uncertainty.estimates import Estimates, Limits, stack
from recapture.uncertainty.labels import row_names

LIKELIHOODS = ("conditional", "full")
_MOST_GROUP_LEVELS = 20
_UNCATCHABLE = 1e-6


def totals(
    fit: Fit, per_animal: Callable[[Chain], Value], counts: Array, rows: pd.DataFrame
) -> tuple[Estimates, Array]:
    """Σ counts × per_animal over the patterns of each group, with the error of the coefficients only.

    Both are (rows, patterns). Also returns which group each pattern is in, (patterns, groups).
    """
    layout = fit.layout
    groups, group = layout.patterns.grouped(layout.patterns.categories)
    membership = (group[:, None] == np.arange(len(groups))) * 1.0

    def summed(values: Values) -> Value:
        each = ad.where(counts > 0, per_animal(layout.chain(values, layout.everyone.patterns)), 0.0) * counts
        return ad.operation(ad.plain(each) @ membership, (each, lambda g: g @ membership.T))

    estimates = derived_estimates(fit, summed, rows.merge(groups, how="cross"), "positive")
    return estimates.replace(timing=layout.timing("occasion")), membership


def horvitz_thompson(
    fit: Fit, seen_at_all: Callable[[Chain], Value], where: Array | None = None, *, is_open: bool = False
) -> Estimates:
    """N = Σ 1/p* over the animals caught, for each period, state and group.

    Huggins' variance is Σ (1 − p*)/p*², for the animals missed, plus the delta-method variance through p*.
    `seen_at_all` gives p*, (period, state, 1, 1, pattern); `where` (period, state) limits the rows.

    If p comes from an open model, each recapture raises n and the estimate of p together. Huggins' variance
    would then be too large, so their covariance is taken into account.
    """
    layout = fit.layout
    caught = layout.caught
    surveyed = np.any(layout.sampling.by_period(layout.sampling.surveyed), axis=1)[:, None]
    t, state = np.nonzero(np.broadcast_to(surveyed if where is None else surveyed & where, caught.shape[:2]))
    order = np.argsort(layout.timeline.periods.rank[t], kind="stable")
    t, state, counts = t[order], state[order], caught[t[order], state[order]]

    def per_animal(chain: Chain) -> Value:
        chance = ad.spread(seen_at_all(chain), (len(caught), chain.states))[t, state, 0, 0]
        return 1 / ad.where(counts > 0, chance, 1.0)

    estimates, membership = totals(fit, per_animal, counts, _rows(layout, t, state))
    weight = per_animal(layout.chain_at(fit.summit.coordinates))
    variance = (counts * weight * np.maximum(weight - 1, 0) @ membership).ravel()
    seen = (counts @ membership).ravel()
    missed = np.diag(np.sqrt(variance * fit.c_hat))
    if is_open and fit.source in estimates.loadings:
        shared = (
            _shared_with_the_count(fit, per_animal, t, state, membership) * ~estimates.confounded[:, None]
        )
        estimates.loadings[fit.source] = estimates.loadings[fit.source] - shared
        variances, axes = np.linalg.eigh(missed**2 - shared @ shared.T)
        missed = axes * np.sqrt(variances.clip(0))
    estimates.loadings[replace(fit.source, part="missed")] = missed
    # With none caught the estimate is 0, which is a boundary and no certainty.
    estimates = estimates.replace(seen=seen, on_boundary=estimates.on_boundary | (seen == 0))
    return _without_the_uncatchable(fit, estimates, t, state, membership)


def _without_the_uncatchable(
    fit: Fit, estimates: Estimates, t: Array, state: Array, membership: Array
) -> Estimates:
    """n/p* says nothing of animals that could not be caught, so a group of only those is confounded."""
    layout, data = fit.layout, fit.data
    unknown = ~np.ravel(_catchable(fit)[t, state] @ membership > 0)

    # Dots may also fill the history of an animal that has been removed.
    dotted = ~layout.sampling.by_period(layout.sampling.surveyed)[t].astype(bool)
    unsurveyed = (dotted * np.bincount(layout.patterns.of_row, ~data.removed)) @ membership
    if (partial := np.ravel(unsurveyed > 0) & ~unknown).any():
        warn(
            f"Some animals were not surveyed at {listing(row_names(estimates.labels[partial]))}, so "
            "abundance there leaves out any like them. If they are a site or a kind, declare it in groups=.",
            EstimateWarning,
        )
    return _confounded(fit, estimates, unknown)


def _catchable(fit: Fit) -> Array:
    """Whether an animal present could be caught, (period, code, pattern)."""
    layout = fit.layout
    chain = layout.chain_at(fit.summit.coordinates)
    chance = np.max(seen_in_period(chain.detection, layout.sampling, layout.everyone.patterns), axis=(2, 3))
    return np.broadcast_to(chance[:, : layout.caught.shape[1]] > _UNCATCHABLE, layout.caught.shape)


def _confounded(fit: Fit, estimates: Estimates, unknown: Array) -> Estimates:
    if not unknown.any():
        return estimates
    flat = {replace(fit.source, part="unknown abundance", flat=True): np.diag(unknown * 1.0)[:, unknown]}
    return estimates.replace(
        values=np.where(unknown, 1.0, estimates.values), loadings=estimates.loadings | flat
    )


def _shared_with_the_count(
    fit: Fit, per_animal: Callable[[Chain], Value], t: Array, state: Array, membership: Array
) -> Array:
    """Minus the loadings of the error in n/p, at the true p, on the errors of the coefficients.

    With m recaptures, and M marked animals expected to be present given their histories, m/p − M has mean 0
    at any coefficients. Its covariance with them is therefore −V times its gradient.
    """
    layout, records = fit.layout, fit.layout.records
    evidence, recaught = Evidence(records, layout.sampling), (layout.caught - layout.newly_caught)[t, state]

    def excess(offset: Array) -> Array:
        at = fit.summit.coordinates + fit.summit.errors @ offset
        present = state_probabilities(layout.chain_at(at, records.pattern), evidence)[t, state, 0]
        marked = (present * ~evidence.is_start[t] * records.weight) @ membership[records.pattern]
        return np.ravel((recaught * per_animal(layout.chain_at(at))) @ membership - marked)

    steps = 1e-4 * np.eye(fit.summit.errors.shape[1])
    return np.asarray(
        np.transpose([excess(step) - excess(-step) for step in steps]) / 2e-4 * np.sqrt(fit.c_hat)
    )


def _rows(layout: Layout, t: Array, state: Array) -> pd.DataFrame:
    periods, states = layout.timeline.periods, layout.scheme.data.states
    rows = pd.DataFrame(index=range(len(t)))
    if len(periods) > 1:
        rows["time"] = [periods.label(position) for position in t]
    if len(layout.scheme.states) > 1:
        rows["state"] = np.array(states, object)[state]
    return rows


def seen_in_each_period(layout: Layout, chain: Chain) -> Value:
    """p* of the animals present, (period, state, 1, trial, pattern)."""
    seen = seen_in_period(chain.detection, layout.sampling, layout.everyone.patterns)
    if chain.mixing is None or layout.sampling.periods == 1:
        return over_classes(seen, chain.mixing)
    return _seen_with_classes(layout, chain, ad.spread(seen, (layout.sampling.periods, chain.states)))


def _seen_with_classes(layout: Layout, chain: Chain, seen: Value) -> Value:
    """Marking takes the easily caught first, so the marked and the unmarked differ in their classes.

    `mixing` gives the shares among the unmarked. Those among the marked follow from the releases and the
    chain.
    """

    def counts(tally: Array) -> Array:
        return np.pad(tally, ((0, 0), (0, chain.states - tally.shape[1]), (0, 0)))[:, :, None, None, :]

    caught, new, lost = counts(layout.caught), counts(layout.newly_caught), counts(layout.lost)
    kept = 1 - lost / np.maximum(caught, 1e-300)
    transition = ad.spread(chain.transition, (len(caught) - 1,))
    marked, chances = np.zeros(caught[0].shape), []
    for t in range(len(caught)):
        unmarked = new[t] * chain.mixing / ad.where(new[t] > 0, over_classes(seen[t], chain.mixing), 1.0)
        recaught = caught[t] - new[t]
        expected = ad.where(recaught > 0, ad.total(marked * seen[t], 1)[:, None], 1.0)
        present = ad.total(unmarked + marked * recaught / expected, 1)[:, None]
        chances.append((t, caught[t] / ad.where(caught[t] > 0, present, 1.0)))
        if t < len(transition):
            released = marked * (1 - seen[t] * (1 - kept[t])) + unmarked * seen[t] * kept[t]
            marked = ad.total(released[:, None] * transition[t])
    return ad.assemble(caught.shape, chances)


# The full likelihood


def with_missed(
    specs: dict[str, Parameter], data: Histories, likelihood: str
) -> tuple[dict[str, Parameter], str]:
    """The parameters in play, and the likelihood in words. The full one adds f0, `missed`, for each group."""
    if likelihood not in LIKELIHOODS:
        raise ModelError(f"There is no likelihood {likelihood!r}. {suggestion(likelihood, LIKELIHOODS)}")
    if likelihood == "conditional":
        return specs, "conditional likelihood"
    used = specs["detection"].names | (specs["mixing"].names if "mixing" in specs else set())
    groups = list(data.groups)
    for name in sorted(used - set(groups)):
        values = data.covariate(name)
        is_group = (
            values is not None
            and values.ndim == 1
            and (
                values.dtype == object
                or (len(np.unique(values)) <= _MOST_GROUP_LEVELS and (values % 1 == 0).all())
            )
        )
        if is_group:
            groups.append(name)
        elif values is not None or name in ("cohort", "age"):
            raise ModelError(
                f"The full likelihood needs the detection of animals never seen, whose {name} is unknown. "
                'Use likelihood="conditional".'
            )
    factors = [
        *(["time"] if data.study.is_robust and data.study.n_periods > 1 else []),
        *(["state"] if len(data.states) > 1 else []),
    ]
    formula = ":".join([*factors, *(f"C(`{name}`)" for name in groups)])
    kind = "full likelihood" + (f" by {', '.join(sorted(groups))}" if groups else "")
    return {**specs, "missed": Parameter(f"~ 0 + {formula}" if formula else "~ 1")}, kind


def _seen_in_group(layout: Layout) -> Array:
    """M, (period, state, pattern): the animals caught in each pattern's group."""
    if "seen in group" not in layout.constants:
        seen = layout.by_group(
            layout.caught, sorted(layout.scheme.specs["missed"].names & layout.patterns.covariates.keys())
        )
        layout.constants["seen in group"] = np.pad(
            seen, ((0, 0), (0, len(layout.scheme.states) - seen.shape[1]), (0, 0))
        )
    return layout.constants["seen in group"]


def declare_missed(layout: Layout) -> None:
    if layout.sampling.surveyed.shape[1] > 1:
        raise ModelError(
            "The full likelihood needs the same occasions surveyed for all animals, seen or not. "
            'Use likelihood="conditional".'
        )
    seen = _seen_in_group(layout)[:, :, None]
    role = Role("missed", scale="positive", link="log", start=np.maximum(seen, 1) / 3)
    grid = layout.grid("missed", layout.timeline.periods, {"state": layout.scheme.states})
    layout.add(role, grid, seen > 0, layout.timing("occasion"))


def with_unseen_animals(layout: Layout, chain: Chain, missed: Value, patterns: Array) -> Chain:
    """Add log(N!/f0!) + M log p* + f0 log(1 − p*), shared out among the M animals that were seen."""
    seen = parts.for_patterns(_seen_in_group(layout), patterns)
    some = seen > 0
    chance = ad.where(
        some, over_classes(seen_in_period(chain.detection, layout.sampling, patterns), chain.mixing), 0.5
    )
    missed = ad.where(some, missed, 1.0)
    all_missed = missed * ad.log(ad.maximum(1 - chance, 1e-300))
    term = ad.log_gamma(missed + seen + 1) - ad.log_gamma(missed + 1) + seen * ad.log(chance) + all_missed
    return replace(chain, extra=term / np.where(some, seen, 1))


def abundance(fit: Fit) -> Estimates:
    """Of each closed period, by whichever likelihood was fitted."""
    layout = fit.layout
    if "missed" not in fit.parameters:
        return horvitz_thompson(fit, functools.partial(seen_in_each_period, layout))
    missed, parameter = fit["missed"], layout.parameters["missed"]
    seen = np.broadcast_to(
        _seen_in_group(layout)[:, :, None], (*parameter.grid.shape[:2], 1, len(layout.patterns))
    )[parameter.positions()].ravel()
    limits = missed.limits and functools.partial(_limits_plus, missed.limits, seen)
    sizes = missed.replace(values=missed.values + seen, seen=seen, limits=limits)
    sizes, unseen = _confounded(fit, sizes, _endless(fit)), _uncatchable_rows(fit)
    if not len(unseen):
        return sizes
    # Without these rows, a total over states or groups would silently leave them out.
    flat = {replace(fit.source, part="uncatchable", flat=True): np.eye(len(unseen))}
    unknown = Estimates.of(
        unseen[list(sizes.labels)], np.ones(len(unseen)), flat, "positive", timing=sizes.timing
    )
    sizes = stack([sizes, unknown])
    if "time" not in sizes.labels:
        return sizes
    position = pd.Index(layout.timeline.periods.labels).get_indexer(sizes.labels["time"])
    return sizes.take(np.argsort(position, kind="stable"))


def _uncatchable_rows(fit: Fit) -> pd.DataFrame:
    """The labels of each state and group that could not be caught in a period that was surveyed."""
    layout = fit.layout
    names = sorted(layout.scheme.specs["missed"].names & layout.patterns.covariates.keys())
    groups, group = layout.patterns.grouped(names)
    membership = group[:, None] == np.arange(len(groups))
    possible = (_catchable(fit) | (layout.caught > 0)) @ membership
    surveyed = np.any(layout.sampling.by_period(layout.sampling.surveyed), axis=1)[:, None, None]
    t, state, which = np.nonzero(surveyed & ~possible & possible.any(axis=0))
    return pd.concat([_rows(layout, t, state), groups.iloc[which].reset_index(drop=True)], axis=1)


def _endless(fit: Fit) -> Array:
    """Where f0 has run off to infinity, and rounding passes for curvature. One recapture keeps N below M²."""
    return np.asarray(fit["missed"].values > 10 * fit.data.n_animals**2)


def caveats(fit: Fit) -> list[str]:
    if "missed" not in fit.parameters or not _endless(fit).any():
        return []
    return [
        "Abundance has no upper limit, as happens without recaptures, so it and its detection cannot be "
        "estimated. Share detection with other periods or groups, or fix it."
    ]


def _limits_plus(limits: Limits, seen: Array, rows: Array, level: float) -> Array:
    return np.asarray(limits(rows, level) + seen[rows])


def realised_growth(sizes: Estimates) -> Estimates:
    """(N(t + 1) / N(t)) ** (1 / L), labelled by the start of the interval."""
    timing = sizes.timing
    assert timing is not None
    position = pd.Index(timing.occasions).get_indexer(sizes.labels["time"])
    sizes = sizes.replace(limits=None, seen=np.full(len(sizes), np.nan))
    later = sizes.take(position > 0).replace(timing=replace(timing, anchor="end"))
    earlier = sizes.take(sizes.values > 0).replace(timing=replace(timing, anchor="start"))
    per_unit = pd.Series(1 / np.diff(timing.times), pd.Index(timing.occasions[:-1], name="time"))
    growth = (later / earlier) ** Estimates(per_unit)
    return growth.on_scale("positive").replace(timing=replace(timing, anchor="start", step=1.0))
