"""Records that contradict each other. Each is an error until the user names a rule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from recapture.autodiff import Array
from recapture.errors import DataError, suggestion
from recapture.histories.told import choice

_RULES = ("first", "last", "most frequent")


def one_state(
    visit: Array, state: Array, states: tuple[str, ...], rule: Any, describe: Callable[[int, int], str]
) -> tuple[Array, int]:
    """One state for all the sightings in a visit (an animal in a period), and how many visits had several.

    `visit` is sorted, with the sightings of a visit in order of time; `state` counts from 1.
    `describe` names the place of two sightings that disagree.
    """
    priority = _priority(rule, states) if isinstance(rule, list) else None
    if isinstance(rule, str):
        rule = choice("two_states", rule, _RULES)
    is_first = np.diff(visit, prepend=-1) != 0
    starts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    differs = state != state[starts][group]
    if not differs.any():
        return state, 0
    n_conflicts = len(np.unique(group[differs]))
    if rule is None:
        other = int(differs.argmax())
        one = int(starts[group[other]])
        raise DataError(
            f"{describe(one, other)} is in two states, {states[state[one] - 1]!r} and {states[state[other] - 1]!r} "
            f'({n_conflicts} such in all). Correct the records, or name a rule: two_states="first", "last", '
            '"most frequent", or a list of the states in order of priority.'
        )
    if priority is not None:
        score = priority[state - 1]
    elif rule == "most frequent":
        _, pair, times = np.unique(group * 128 + state, return_inverse=True, return_counts=True)
        score = -times[pair]
    else:
        score = np.arange(len(state)) * (1 if rule == "first" else -1)
    chosen = np.lexsort((score, group))[starts]  # stable, so a tie goes to the earlier sighting
    return state[chosen][group], n_conflicts


def _priority(order: list[Any], states: tuple[str, ...]) -> Array:
    names = [str(name) for name in order]
    for name in names:
        if name not in states:
            raise DataError(f"two_states: there is no state {name!r}. {suggestion(name, states)}")
    for state in states:
        if state not in names:
            raise DataError(f"two_states: the list must rank every state, and {state!r} is not in it.")
    return np.array([names.index(state) for state in states])


def last_true(mask: Array) -> Array:
    """The last true column in each row, or -1."""
    return np.where(mask.any(axis=1), mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1), -1)
