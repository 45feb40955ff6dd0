"""`LifeCycle`: the stages of a life and the arcs between them, declared once for fitting and projection."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Literal

from recapture.errors import ModelError, listing, suggestion
from recapture.formulas.expressions import Expression
from recapture.uncertainty.timing import DAYS_IN


@dataclass(frozen=True)
class Arc:
    state: str
    to: str
    kind: Literal["transition", "fertility"]
    expression: Expression

    def __str__(self) -> str:
        return f"{self.state} -> {self.to}"


@dataclass(frozen=True)
class LifeCycle:
    """Arcs written "from -> to", each an expression in named rates.

    `transitions` move living animals, and fill T and Φ; what is left of each column is death. `fertilities`
    make new ones, and fill F. The projection matrix is A = T + F (Caswell & Fujiwara 2004, Eqs. 36, 37).
    `lag(rate, k)` and `lead(rate, k)` take a rate from k steps before or after.

    `stages` orders the stages, which otherwise come as first mentioned. One projection takes `step` time
    units; `time_unit` names that unit ("day", "week", "month" or "year") where the data have dates.
    """

    transitions: Mapping[str, str | float]
    fertilities: Mapping[str, str | float] = field(default_factory=dict)
    _: KW_ONLY
    stages: Sequence[str] = ()
    step: float = 1.0
    time_unit: str | None = None

    def __post_init__(self) -> None:
        for name in ("transitions", "fertilities"):
            if not isinstance(getattr(self, name), Mapping):
                raise ModelError(f'LifeCycle: {name} must be a mapping such as {{"calf -> adult": "s"}}.')
            object.__setattr__(self, name, dict(getattr(self, name)))
        mentioned = tuple(dict.fromkeys(stage for arc in self.arcs for stage in (arc.state, arc.to)))
        if not mentioned:
            raise ModelError('LifeCycle has no arcs. Give transitions such as {"adult -> adult": "s"}.')
        if len(self.stages) and sorted(self.stages) != sorted(mentioned):
            raise ModelError(
                f"LifeCycle: stages must list each stage of the arcs once: {listing(mentioned, 50)}."
            )
        object.__setattr__(self, "stages", tuple(self.stages) or mentioned)
        if not (isinstance(self.step, int | float) and 0 < self.step < math.inf):
            raise ModelError(f"LifeCycle: step is {self.step!r}. Give a positive length of time.")
        if self.time_unit is not None and self.time_unit not in DAYS_IN:
            raise ModelError(
                f"LifeCycle: no time_unit {self.time_unit!r}. {suggestion(self.time_unit, DAYS_IN)}"
            )

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        return (*_parse_arcs(self.transitions, "transition"), *_parse_arcs(self.fertilities, "fertility"))

    @property
    def rates(self) -> tuple[str, ...]:
        """The names that the arcs use, as first mentioned."""
        return tuple(dict.fromkeys(name for arc in self.arcs for name in arc.expression.names))


def _parse_arcs(written: Mapping[str, str | float], kind: Literal["transition", "fertility"]) -> list[Arc]:
    arcs: dict[tuple[str, ...], Arc] = {}
    for key, text in written.items():
        ends = tuple(end.strip() for end in str(key).replace("→", "->").split("->"))
        if len(ends) != 2 or not all(ends):
            raise ModelError(f'LifeCycle: cannot read the {kind} {key!r}. Write it as "from -> to".')
        if ends in arcs:
            raise ModelError(
                f"LifeCycle: the {kind} {arcs[ends]} is given twice. Add the two in one expression."
            )
        arcs[ends] = Arc(ends[0], ends[1], kind, Expression(str(text), f"The {kind} {ends[0]} -> {ends[1]}"))
    return list(arcs.values())
