"""The forward–backward pass: the one likelihood loop behind every model.

Caswell & Fujiwara (2004, Eqs. 37–53) write the probability of a history as eᵀ Q … Q e, with Q = E P Φ or
(I − P) Φ. The dead states of Φ absorb, so their rows are folded into one term: `leave[t]`, the probability of
all that remains of the history if the animal is followed no further than t. Then

    a[t] = emission[t] ∘ (transition[t − 1]ᵀ a[t − 1]),    L = Σ a[t] · leave[t].

Arrays are (time, state, …, records), and may have length 1 along any axis but the records of `emission`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recapture.autodiff import Array

_SMALLEST = 1e-300  # an impossible record gets probability 0, and leaves the others' gradients alone
_LARGEST = 1e150  # before the last capture the backward weight of leaving is unbounded, and never used


@dataclass(frozen=True)
class Gradients:
    """Of Σ weights × log L, shaped like the inputs (but for axes of length 1, which may be expanded)."""

    transition: Array
    emission: Array
    leave: Array


@np.errstate(divide="ignore")
def forward(
    transition: Array, emission: Array, leave: Array, start: Array, *, by_record: bool = False
) -> tuple[Array, Callable[[Array], Gradients]]:
    """Each record's log-likelihood, (…, records), and the backward pass that turns weights into gradients.

    `transition` is (T − 1, from, to, …, records); `emission` and `leave` are (T, state, …, records). Records
    are sorted by `start`, the time at which `emission` alone gives their state. Each step is rescaled, so
    that long histories do not underflow. With `by_record`, a transition shared by all records gets a
    gradient for each.
    """
    periods, states, records = emission.shape[0], emission.shape[1], emission.shape[-1]
    lanes = np.broadcast_shapes(transition.shape[3:-1], emission.shape[2:-1], leave.shape[2:-1])
    step = _Step(transition, periods)
    emission, leave = _states_last(emission), _states_last(leave)
    begun = np.searchsorted(start, np.arange(-1, periods), side="right").tolist()
    times = range(int(start[0]), periods)

    prior, alive = np.zeros((2, periods, *lanes, states, records))
    scale = np.ones((periods, *lanes, 1, records))
    left = np.zeros((*lanes, 1, records))
    for t in times:
        old, n = begun[t], begun[t + 1]
        if old:
            step.ahead(t - 1, alive[t - 1, ..., :old], out=prior[t, ..., :old])
        prior[t, ..., old:n] = 1
        now, gone, total = alive[t, ..., :n], left[..., :n], scale[t, ..., :n]
        np.multiply(prior[t, ..., :n], emission[t, ..., :n], out=now)
        np.maximum(_over_states(now) + gone, _SMALLEST, out=total)
        now /= total
        gone /= total
        gone += _over_states(now * leave[t, ..., :n])
    log_likelihood = (np.log(scale[times.start :]).sum(axis=0) + np.log(left))[..., 0, :]

    def backward(weights: Array) -> Gradients:
        after, ahead = np.zeros((2, *alive.shape))  # ∂/∂(prior × emission) and ∂/∂prior
        leaving = np.zeros(scale.shape)
        leaving[-1] = weights[..., None, :] / np.where(left > 0, left, np.inf)
        for t in reversed(times):
            n = begun[t + 1]
            here = after[t, ..., :n]
            if t < periods - 1:
                step.back(t, ahead[t + 1, ..., :n], out=here)
                np.minimum(leaving[t + 1, ..., :n] / scale[t + 1, ..., :n], _LARGEST, out=leaving[t, ..., :n])
            here += leave[t, ..., :n] * leaving[t, ..., :n]
            here /= scale[t, ..., :n]
            np.multiply(here, emission[t, ..., :n], out=ahead[t, ..., :n])
        after *= prior
        return Gradients(
            step.gradient(alive[:-1], ahead[1:], by_record),
            _states_second(after),
            _states_second(alive * leaving),
        )

    return log_likelihood, backward


class _Step:
    """Products with the transition matrices, by the cheapest means that their shape allows."""

    def __init__(self, transition: Array, periods: int) -> None:
        self.single, self.shared = transition.shape[1] == 1, transition.shape[-1] == 1
        moved = transition.transpose(
            0, *range(3, transition.ndim - 1), 1, 2, -1
        )  # (T − 1, …, from, to, records)
        if self.shared:
            moved = np.ascontiguousarray(moved)
        self.matrices = np.broadcast_to(moved, (periods - 1, *moved.shape[1:]))

    def ahead(self, t: int, vector: Array, out: Array) -> None:
        self._apply(self.matrices[t].swapaxes(-2, -3), vector, out)

    def back(self, t: int, vector: Array, out: Array) -> None:
        self._apply(self.matrices[t], vector, out)

    def _apply(self, matrix: Array, vector: Array, out: Array) -> None:
        if self.single:
            np.multiply(matrix[..., 0, : vector.shape[-1]], vector, out=out)
        elif self.shared:
            np.matmul(matrix[..., 0], vector, out=out)
        else:
            np.einsum("...ijr,...jr->...ir", matrix[..., : vector.shape[-1]], vector, out=out)

    def gradient(self, alive: Array, ahead: Array, by_record: bool) -> Array:
        if self.shared and not by_record:
            outer = (alive @ ahead.swapaxes(-1, -2))[..., None]
        else:
            outer = alive[..., :, None, :] * ahead[..., None, :, :]
        return np.asarray(outer.transpose(0, -3, -2, *range(1, outer.ndim - 3), -1))


def _over_states(array: Array) -> Array:
    return array if array.shape[-2] == 1 else np.add.reduce(array, axis=-2, keepdims=True)


def _states_last(array: Array) -> Array:
    return array.transpose(0, *range(2, array.ndim - 1), 1, -1)


def _states_second(array: Array) -> Array:
    return array.transpose(0, -2, *range(1, array.ndim - 2), -1)
