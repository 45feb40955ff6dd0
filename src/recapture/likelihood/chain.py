"""`Chain`: the probabilities that a model supplies, and the likelihood of records given them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recapture import autodiff as ad
from recapture.autodiff import Array, Value
from recapture.likelihood.evidence import NAIVE, Evidence
from recapture.likelihood.forward import Gradients, forward
from recapture.likelihood.records import Sampling


@dataclass(frozen=True)
class Chain:
    """Each array ends in the axes (class, trial, pattern), and has length 1 along whatever it ignores."""

    transition: Value  # (interval, from, to): survive and move
    death: Value  # (interval, state)
    detection: Value  # (occasion, state, memory)
    recovery: Value = None  # (interval, state): found, given death
    assignment: Value = None  # (period, state, code): recorded so, given seen
    initial: Value = None  # (period, state): the state at first capture
    mixing: Value = None  # (): the share of each class
    arrivals: Value = (
        None  # (period, state): unmarked animals present, if the time of first capture is modelled
    )
    recruits: Value = (
        None  # (interval, state): with `arrivals`, the entrants for each animal of the first period
    )
    released: Array | None = None  # (period, state): backwards, only those released can be traced to a period
    extra: Value = None  # (period, state): a log-likelihood term for each animal seen there
    valid: Array | bool = True  # (trial, pattern): whether these are probabilities at all

    @property
    def states(self) -> int:
        return int(self.transition.shape[1])

    def with_absence(self, leaving: Value, staying_away: Value) -> "Chain":
        """Give each state an unseen twin, entered and kept with these (interval, state) probabilities."""
        n = self.states
        here, away = slice(0, n), slice(n, 2 * n)
        moves = []
        for origin, chance in ((here, leaving), (away, staying_away)):
            gone = self.transition * chance[:, :, None]
            moves += [((origin, away), gone), ((origin, here), self.transition - gone)]

        def doubled(array: Value, *halves: slice) -> Value:
            return None if array is None else by_state((2 * n,), [((half,), array) for half in halves])

        return replace(
            self,
            transition=by_state((2 * n, 2 * n), moves),
            detection=doubled(self.detection, here),
            **{name: doubled(getattr(self, name), here, away) for name in ("death", "recovery")},
            **{name: doubled(getattr(self, name), here) for name in ("assignment", "initial", "extra")},
        )


def by_state(states: tuple[int, ...], parts: list[tuple[tuple[Any, ...], Value]]) -> Value:
    """An array (time, *states, …) from parts keyed by their state axes, with zeros elsewhere."""
    shapes = []
    for key, part in parts:
        kept = sum(isinstance(index, slice) for index in key)
        shapes.append((part.shape[0], *part.shape[1 + kept :]))
    times, *rest = np.broadcast_shapes(*shapes)
    return ad.assemble((times, *states, *rest), [((slice(None), *key), part) for key, part in parts])


@np.errstate(divide="ignore")
def seen_in_period(detection: Value, sampling: Sampling, patterns: Array) -> Value:
    """p* = 1 − Π(1 − p) over the surveyed occasions of each period: (period, state, …)."""
    chance = detection[:, :, NAIVE] * sampling.surveyed_for(patterns)[:, None, None, None, :]
    if not sampling.is_robust:
        return chance
    # 1 − Π rounds to nothing when p is tiny, and dividing by that would invent likelihood.
    precise = -np.expm1(np.add.reduceat(np.log1p(-ad.plain(chance)), sampling.period_starts, axis=0))
    return ad.operation(precise, (ad.run_products(1 - chance, sampling.period_starts), np.negative))


def over_classes(array: Value, mixing: Value) -> Value:
    """The mean over the classes, keeping that axis."""
    return array if mixing is None else ad.total(array * mixing, -3)[..., None, :, :]


def chance_of_entering(chain: Chain, sampling: Sampling, patterns: Array) -> Value:
    """What first captures are conditioned on: being seen in that period or, given arrivals, at all."""
    seen = seen_in_period(chain.detection, sampling, patterns)
    if chain.arrivals is not None:
        seen = ad.total(seen * chain.arrivals)[None]
    return over_classes(seen, chain.mixing)


def emissions(chain: Chain, evidence: Evidence) -> Value:
    """The probability of what was recorded in each period, given the state: (period, state, …)."""
    sampling, detection = evidence.sampling, chain.detection
    if detection.shape[2] == 1:
        chance = detection[:, :, 0]
    else:
        chance = sum(detection[:, :, memory] * (evidence.memory == memory) for memory in range(3))
    constant, slope = evidence.detection_terms
    emission = constant + slope * chance
    if sampling.is_robust:
        emission = ad.run_products(emission, sampling.period_starts)
    if chain.assignment is not None:
        recorded = (
            evidence.codes[:, None, None, None, None, :]
            == 1 + np.arange(chain.assignment.shape[2])[:, None, None, None]
        )
        emission = emission * (ad.total(chain.assignment * recorded, 2) + ~evidence.seen)
    for weight in (chain.initial, chain.arrivals):
        if weight is not None:
            emission = emission * ad.where(evidence.entering, weight, 1.0)
    if sampling.models_first_capture:
        emission = emission / ad.where(
            evidence.entering, chance_of_entering(chain, sampling, evidence.patterns), 1.0
        )
    if chain.released is not None:
        present_after = 1 - seen_in_period(detection, sampling, evidence.patterns) * (1 - chain.released)
        traced = np.where(evidence.seen, chain.released, 1.0) / present_after
        emission = emission * ad.where(evidence.after_start, traced, 1.0)
    return emission


def exits(chain: Chain, evidence: Evidence) -> Value:
    """The probability of the rest of each record for an animal that dies in each interval."""
    unseen_after = evidence.vanishes
    if chain.recovery is None:
        return chain.death * unseen_after
    return chain.death * (
        unseen_after + chain.recovery * (evidence.found.view(np.int8) - unseen_after.view(np.int8))
    )


def leaving(dying: Array, evidence: Evidence) -> Array:
    """`exits`, with 1 where a record stops while the animal lives."""
    leave = np.zeros((len(evidence.stops), *dying.shape[1:]))
    leave[:-1] = dying
    leave += evidence.stops
    return leave


def log_probability(
    chain: Chain, evidence: Evidence, *, by_record: bool = False, emission: Value = None
) -> Value:
    """Of each record, (trial, record): −inf or NaN where it is impossible."""
    emission = emissions(chain, evidence) if emission is None else emission
    dying = exits(chain, evidence)
    by_class, backward = forward(
        ad.plain(chain.transition),
        ad.plain(emission),
        leaving(ad.plain(dying), evidence),
        evidence.records.start,
        by_record=by_record,
    )
    passes: list[Gradients] = []

    def pulled(weights: Array) -> Gradients:
        if not passes:
            passes.append(backward(weights))
        return passes[0]

    result = ad.operation(
        by_class,
        (chain.transition, lambda weights: pulled(weights).transition),
        (emission, lambda weights: pulled(weights).emission),
        (dying, lambda weights: pulled(weights).leave[:-1]),
    )
    if chain.mixing is not None:
        largest = by_class.max(axis=0)
        result = largest + ad.log(over_classes(ad.exp(result - largest), chain.mixing))
    if chain.extra is not None:
        result = result + ad.total(
            ad.total(ad.where(evidence.seen & evidence.fits[:, :, None, None], chain.extra, 0.0))
        )
    return result[0] if chain.valid is True else result[0] + np.where(chain.valid, 0.0, -np.inf)
