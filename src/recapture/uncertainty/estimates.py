"""`Estimates`: labelled values that carry their whole covariance."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from recapture import autodiff as ad
from recapture.autodiff import Array
from recapture.display import Blocks, Displayed
from recapture.errors import DataError, ModelError, UndefinedError, listing, suggestion
from recapture.uncertainty import scales as scaling
from recapture.uncertainty.jacobian import numerical_jacobian
from recapture.uncertainty.labels import join, labelled, matching, row_names
from recapture.uncertainty.outside import outside_values
from recapture.uncertainty.sources import Loadings, Source, refuse_shared_animals, square_root
from recapture.uncertainty.timing import Timing

# (rows, level) -> (2, rows) limits that replace the Wald interval, NaN where that stands
Limits: TypeAlias = Callable[[Array, float], Array]

RESULTS = ("estimate", "se", "lower", "upper", "status")
_CANCELLED = 1e-3  # a flat loading this small beside its terms has cancelled: the quantity is estimable


class Estimates(Displayed):
    """Values with standard errors, covariances, intervals and a status.

    Fits and projections return these. Make your own for values from outside the fit:

        Estimates({"calving": 0.158}, se={"calving": 0.017}, scale="probability")

    `values` is a number, a mapping from names to numbers, or a Series whose index gives the labels (name it
    `time` for yearly values). Give either `se` or a covariance matrix `cov`; a value with neither is fixed.
    `scale` is "probability", "positive" or "real", for all values or by name.

    Arithmetic (`+ - * / **`) matches rows by their labels and keeps all covariances.
    """

    labels: pd.DataFrame
    values: Array  # unlike `estimate`, this holds the arbitrary values of confounded rows too
    loadings: Loadings
    scales: Array
    on_boundary: Array
    seen: Array  # for an abundance, the animals known to exist; otherwise NaN
    timing: Timing | None
    limits: Limits | None

    __array_ufunc__ = None

    def __init__(
        self,
        values: float | Mapping[str, float] | pd.Series,
        *,
        se: float | Mapping[str, float] | Sequence[float] | pd.Series | None = None,
        cov: Any = None,
        scale: str | Mapping[str, str] = "real",
    ) -> None:
        labels, numbers, covariance, scales = outside_values(values, se, cov, scale)
        vars(self).update(vars(self.of(labels, numbers, {Source(): square_root(covariance)}, scales)))

    @classmethod
    def of(
        cls,
        labels: pd.DataFrame | None,
        values: Array,
        loadings: Loadings,
        scale: str | Array = "real",
        *,
        on_boundary: Array | bool = False,
        seen: Array | float = np.nan,
        timing: Timing | None = None,
        limits: Limits | None = None,
    ) -> Estimates:
        """Estimates from their parts, unchecked. For code that produces estimates; users rarely need it."""
        new = cls.__new__(cls)
        new.values = np.ravel(np.asarray(values, float))
        count = len(new.values)
        new.labels = pd.DataFrame(index=range(count)) if labels is None else labels.reset_index(drop=True)
        new.loadings = {source: loading for source, loading in loadings.items() if loading.any()}
        new.scales = np.broadcast_to(scaling.check_scale(scale) if isinstance(scale, str) else scale, count)
        new.on_boundary = np.broadcast_to(on_boundary, count)
        new.seen = np.broadcast_to(seen, count)
        new.timing, new.limits = timing, limits
        return new

    def replace(self, **parts: Any) -> Estimates:
        """A copy with some attributes changed."""
        new = copy.copy(self)
        vars(new).update(parts)
        return new

    def __len__(self) -> int:
        return len(self.values)

    @property
    def confounded(self) -> Array:
        moves = [loading.any(axis=1) for source, loading in self.loadings.items() if source.flat]
        return functools.reduce(np.logical_or, moves, np.zeros(len(self), bool))

    @property
    def errors(self) -> Array:
        """Loadings on independent standard errors, (rows, errors): the covariance is errors @ errors.T."""
        parts = [loading for source, loading in self.loadings.items() if not source.flat]
        return np.hstack([np.zeros((len(self), 0)), *parts])

    @property
    def status(self) -> Array:
        """For each row "confounded", "boundary" (on one, or resting on a rate that is), "fixed" or "ok"."""
        reasons = [self.confounded, self.on_boundary, ~self.errors.any(axis=1)]
        return np.select(reasons, ["confounded", "boundary", "fixed"], "ok")

    @property
    def estimate(self) -> Array:
        """The values; NaN where confounded."""
        return np.where(self.confounded, np.nan, self.values)

    @property
    def se(self) -> Array:
        """Sampling standard errors; NaN where confounded or held on a boundary."""
        se = np.linalg.norm(self.errors, axis=1)
        return np.where(self.confounded | self.on_boundary & (se == 0), np.nan, se)

    @property
    def cov(self) -> pd.DataFrame:
        """The sampling covariance, with the labels on both axes."""
        errors = np.where(self.confounded[:, None], np.nan, np.pad(self.errors, ((0, 0), (0, 1))))
        index = self.labels.set_index(list(self.labels)).index if self.labels.shape[1] else self.labels.index
        return pd.DataFrame(errors @ errors.T, index=index, columns=index)

    def interval(self, level: float = 0.95) -> Array:
        """Lower and upper confidence limits, (2, rows)."""
        limits = scaling.interval(self.estimate, self.se, self.scales, self.seen, level)
        if self.limits is None:
            return limits
        own = self.limits(np.arange(len(self)), level)
        return np.where(np.isnan(own) | self.confounded, limits, own)

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row a cell: its labels, then estimate, se, lower, upper and status."""
        return pd.DataFrame(self.columns(level))

    def columns(self, level: float) -> dict[Hashable, Any]:
        """The columns of `to_frame`."""
        lower, upper = self.interval(level)
        results = dict(zip(RESULTS, (self.estimate, self.se, lower, upper, self.status), strict=True))
        labels = {
            f"{name}_label" if name in RESULTS else name: one.array for name, one in self.labels.items()
        }
        return labels | results

    def __float__(self) -> float:
        if len(self) != 1:
            raise ModelError(f"These are {len(self)} estimates, not one. Pick one with select().")
        return float(self.estimate[0])

    def _blocks(self) -> Blocks:
        return [self.to_frame()]

    def take(self, rows: Array | Sequence[int]) -> Estimates:
        """The rows at these positions, or where this mask is true."""
        rows = np.arange(len(self))[np.asarray(rows)] if len(rows) else np.zeros(0, int)
        return self.of(
            self.labels.iloc[rows],
            self.values[rows],
            {source: loading[rows] for source, loading in self.loadings.items()},
            self.scales[rows],
            on_boundary=self.on_boundary[rows],
            seen=self.seen[rows],
            timing=self.timing,
            limits=self.limits and functools.partial(_limits_of_rows, self.limits, rows),
        )

    def select(self, /, **wanted: Hashable | Sequence[Hashable]) -> Estimates:
        """The rows with these labels. A label given one value, rather than a list, is dropped."""
        chosen = self.take(matching(self.labels, wanted))
        settled = [name for name, value in wanted.items() if not pd.api.types.is_list_like(value)]
        if "time" in settled and self.timing:
            settled += self.timing.covariates
        return chosen.replace(labels=chosen.labels.drop(columns=settled, errors="ignore"))

    def __getitem__(self, label: Hashable) -> Estimates:
        """The rows whose first label has this value."""
        if not self.labels.shape[1]:
            raise ModelError(f"This estimate has no labels, so {label!r} selects nothing. Use it as it is.")
        return self.select(**{self.labels.columns[0]: label})

    __iter__ = None

    def propagate(
        self, values: Array, jacobian: Any, *, labels: pd.DataFrame | None = None, scale: str | Array = "real"
    ) -> Estimates:
        """The delta method: `values` are functions of these estimates, with this (dense or sparse) Jacobian.

        Var(g) = J Σ Jᵀ (Caswell & Fujiwara 2004, Eq. 54). It holds while g is near linear over the sampling
        distribution. Every standard error of a derived quantity comes through here.
        """
        size = abs(jacobian)
        loadings = {}
        for source, loading in self.loadings.items():
            moved = np.asarray(jacobian @ loading)
            if source.flat:
                terms = np.asarray(size @ np.linalg.norm(loading, axis=1))
                moved[np.linalg.norm(moved, axis=1) <= _CANCELLED * terms] = 0
            loadings[source] = moved
        on_boundary = np.asarray(size @ self.on_boundary.astype(float)) > 0
        return self.of(labels, values, loadings, scale, on_boundary=on_boundary)

    def derive(self, function: Callable[[Array], Any], *, scale: str = "real") -> Estimates:
        """Any function of the whole vector of values, such as `numpy.prod`, with its delta-method SE.

        `function` returns a number, an array, a mapping or a pandas object, whose labels are kept.
        """
        labels, values = labelled(function(self.values.copy()))
        uncertain = self.status != "fixed"
        jacobian = numerical_jacobian(lambda x: labelled(function(x))[1], self.values, self.scales, uncertain)
        result = self.propagate(values, jacobian, labels=labels, scale=scale)
        if self.timing and not labels.shape[1] and _keeps_time_base(self, values, jacobian):
            result.timing = replace(self.timing, covariates=())
        return result

    def sum(self, over: str | Sequence[str] | None = None) -> Estimates:
        """Totals over the named labels, or over all rows."""
        names = list(self.labels) if over is None else [over] if isinstance(over, str) else list(over)
        for name in names:
            if name not in self.labels:
                raise ModelError(f"There is no label {name!r} to sum over. {suggestion(name, self.labels)}")
        if "time" in names and self.timing:
            names += self.timing.covariates
        kept = self.labels.drop(columns=names, errors="ignore")
        group = np.zeros(len(self), int)
        if kept.shape[1]:
            group = kept.groupby(list(kept), sort=False, dropna=False).ngroup().to_numpy()
        adding = sparse.csr_array((np.ones(len(self)), (group, np.arange(len(self)))))
        totals = self.propagate(
            adding @ self.values,
            adding,
            labels=kept.iloc[np.unique(group, return_index=True)[1]],
            scale="real" if (self.scales == "real").any() else "positive",
        )
        return totals.replace(seen=adding @ self.seen, timing=self.timing)

    def on_scale(self, scale: str) -> Estimates:
        """The same values, with intervals and draws made on another scale."""
        return self.replace(scales=np.broadcast_to(scaling.check_scale(scale), len(self)))

    def per(self, step: float) -> Estimates:
        """A survival, seniority or growth rate over `step` time units: rate ** (step / its own step)."""
        if not (self.timing and self.timing.step and np.isfinite(self.timing.step)):
            raise ModelError("These estimates refer to no one length of time, so they cannot be rescaled.")
        power = step / self.timing.step
        if power != 1 and not self.timing.compounds:
            raise ModelError(
                "Recruitment and moves do not compound as survival does, so a power cannot rescale them. "
                'Recruitment is fit["growth"].per(step) - fit["survival"].per(step); moves need StageModel.'
            )
        return (self**power).replace(scales=self.scales, timing=replace(self.timing, step=step))

    def draws(self, count: int, *, seed: int | np.random.Generator) -> Array:
        """A parametric bootstrap, (count, rows): jointly normal on each row's logit, log or real scale."""
        for status in ("confounded", "boundary"):
            if (rows := self.status == status).any():
                raise UndefinedError(
                    f"Cannot draw on the link scale: the status of {listing(row_names(self.labels[rows]))} "
                    f"is {status!r}. Use rc.bootstrap, which refits, or a profile-likelihood interval."
                )
        errors = self.errors
        normal = np.random.default_rng(seed).standard_normal((count, errors.shape[1]))
        return scaling.displace(self.values, normal @ errors.T, self.scales)

    def __add__(self, other: Estimates | float) -> Estimates:
        return _arithmetic(operator.add, self, other)

    def __sub__(self, other: Estimates | float) -> Estimates:
        return _arithmetic(operator.sub, self, other)

    def __rsub__(self, other: float) -> Estimates:
        return _arithmetic(operator.sub, other, self)

    def __mul__(self, other: Estimates | float) -> Estimates:
        return _arithmetic(operator.mul, self, other)

    def __truediv__(self, other: Estimates | float) -> Estimates:
        return _arithmetic(operator.truediv, self, other)

    def __rtruediv__(self, other: float) -> Estimates:
        return _arithmetic(operator.truediv, other, self)

    def __pow__(self, other: Estimates | float) -> Estimates:
        return _arithmetic(operator.pow, self, other)

    def __rpow__(self, other: float) -> Estimates:
        return _arithmetic(operator.pow, other, self)

    def __neg__(self) -> Estimates:
        return 0.0 - self

    __radd__ = __add__
    __rmul__ = __mul__


def stack(parts: Sequence[Estimates], *, independent: bool = False) -> Estimates:
    """The rows of all the parts in turn, with the covariances between them."""
    widths = {source: loading.shape[1] for part in parts for source, loading in part.loadings.items()}
    if not independent:
        refuse_shared_animals(widths)
    loadings = {
        source: np.vstack([part.loadings.get(source, np.zeros((len(part), width))) for part in parts])
        for source, width in widths.items()
    }
    if independent:  # said once, it holds for whatever is derived later
        loadings = {replace(source, sample=None): loading for source, loading in loadings.items()}
    same_columns = len({tuple(part.labels) for part in parts}) == 1
    labels = pd.concat([part.labels if same_columns else part.labels.astype(object) for part in parts])
    return Estimates.of(
        labels,
        np.concatenate([part.values for part in parts]),
        loadings,
        np.concatenate([part.scales for part in parts]),
        on_boundary=np.concatenate([part.on_boundary for part in parts]),
        seen=np.concatenate([part.seen for part in parts]),
        timing=parts[0].timing if len({part.timing for part in parts}) == 1 else None,
        limits=functools.partial(_limits_of_parts, [(len(part), part.limits) for part in parts]),
    )


def align(parts: Sequence[Estimates]) -> list[Estimates]:
    """The parts with the same rows: each combination of labels that all of them cover.

    Intervals are matched as intervals: the seniority labelled 3 meets the survival labelled 2.
    """
    timings = [part.timing for part in parts if part.timing]
    mixed = {"start", "end"} <= {timing.anchor for timing in timings}
    frames = []
    for part in parts:
        labels = part.timing.by_start(part.labels)[0] if mixed and part.timing else part.labels
        frames.append(labels.drop(columns="name", errors="ignore") if len(part) == 1 else labels)
    labels, rows = join(frames)
    timing = None
    if timings:
        timing = next((timing for timing in timings if timing.anchor != "occasion"), timings[0])
        steps = {(timing.step, timing.unit) for timing in timings if timing.step is not None}
        step, unit = steps.pop() if len(steps) == 1 else (np.nan if steps else None, timing.unit)
        covariates = tuple(name for name in labels if any(name in one.covariates for one in timings))
        anchor = "start" if mixed else timing.anchor
        compounds = all(one.compounds for one in timings)
        timing = replace(
            timing, anchor=anchor, step=step, unit=unit, covariates=covariates, compounds=compounds
        )
    return [part.take(at).replace(labels=labels, timing=timing) for part, at in zip(parts, rows, strict=True)]


def derive(
    function: Callable[..., Any],
    *estimates: Estimates | float,
    scale: str = "real",
    independent: bool = False,
) -> Estimates:
    """`function(a, b, …)` for each combination of labels, with its delta-method SE.

    For example `derive(lambda s, g: s / g, fit["survival"], fit["seniority"], scale="positive")`.
    Estimates from two fits to the same animals are refused unless `independent` is true.
    """
    parts = align([as_estimates(part) for part in estimates])
    inputs = stack(parts, independent=independent)
    count = len(parts[0])

    def at(point: Array) -> Array:
        result = np.ravel(np.asarray(function(*point), float))
        if len(result) != 1:
            raise ModelError(
                "derive needs a function that returns one number. For more, see Estimates.derive."
            )
        return result

    points, scales = inputs.values.reshape(-1, count).T, inputs.scales.reshape(-1, count).T
    uncertain = (inputs.status != "fixed").reshape(-1, count).T
    slopes = np.vstack([numerical_jacobian(at, *row) for row in zip(points, scales, uncertain, strict=True)])
    values = np.concatenate([at(point) for point in points])
    timed = np.repeat([isinstance(one, Estimates) and bool(one.timing) for one in estimates], count)
    by_timed = sparse.hstack([sparse.diags(column) for column in slopes.T], "csr")[:, timed]
    return _rowwise(
        parts[0], inputs, values, slopes.T, scale, _keeps_time_base(inputs.take(timed), values, by_timed)
    )


def _keeps_time_base(rates: Estimates, values: Array, jacobian: Any) -> bool:
    """A mean or a multiple of daily survivals is still daily, whereas a product or a power is not.

    The first kind are homogeneous of degree 1, which Euler's theorem tells from the slopes.
    """
    degree_one = np.allclose(jacobian @ rates.values, values, rtol=1e-4)
    return bool((rates.scales == "probability").all() and degree_one)


def as_estimates(value: Estimates | float | pd.Series) -> Estimates:
    """Plain numbers as fixed estimates."""
    if isinstance(value, Estimates):
        return value
    if not isinstance(value, int | float | np.number | pd.Series):
        raise DataError(f"{value!r} is not a number, a Series or Estimates. Give one of those.")
    return Estimates(value)


def derive_exactly(
    function: Callable[..., Any], *estimates: Estimates | float, scale: str = "real"
) -> Estimates:
    """As `derive`, for a function written in `autodiff` arithmetic. The time base is kept."""
    parts = align([as_estimates(part) for part in estimates])
    nodes = [ad.Node(part.values) for part in parts]
    with np.errstate(all="ignore"):
        result = function(*nodes)
        slopes = ad.gradients(result, np.ones(len(result)), nodes)
    inputs = stack(parts)
    slopes_that_matter = np.where(inputs.status == "fixed", 0.0, np.concatenate(slopes)).reshape(
        len(parts), -1
    )
    return _rowwise(parts[0], inputs, result.value, slopes_that_matter, scale, True)


def _arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Estimates:
    left, right = as_estimates(left), as_estimates(right)
    result = derive_exactly(operation, left, right, scale=_scale_after(operation, left, right))
    if left.limits or right.limits:
        result.limits = functools.partial(_limits_through, operation, left, right)
    if operation is operator.pow and result.timing:  # a power changes the time base, to we know not what
        result.timing = replace(result.timing, step=None)
    return result


def _rowwise(
    like: Estimates, inputs: Estimates, values: Array, slopes: Array, scale: str, keeps_step: bool
) -> Estimates:
    """Propagate through a function of matching rows; `slopes` is (arguments, rows)."""
    rows = np.tile(np.arange(len(values)), len(slopes))
    jacobian = sparse.csr_array((slopes.ravel(), (rows, np.arange(slopes.size))))
    timing = like.timing if keeps_step or not like.timing else replace(like.timing, step=None)
    return inputs.propagate(values, jacobian, labels=like.labels, scale=scale).replace(timing=timing)


def _scale_after(operation: Callable[[Any, Any], Any], left: Estimates, right: Estimates) -> str:
    """The narrowest scale that the result is sure to lie on."""

    def is_(part: Estimates, scale: str) -> bool:
        known = (part.status == "fixed") & scaling.in_range(part.values, np.array(scale))
        return bool((known | np.isin(part.scales, ["probability", scale])).all())

    if operation is operator.sub:
        complement = (left.status == "fixed").all() and (left.values == 1).all() and is_(right, "probability")
        return "probability" if complement else "real"
    needs_of_right = {operator.mul: "probability", operator.pow: "positive"}.get(operation)
    if needs_of_right and is_(left, "probability") and is_(right, needs_of_right):
        return "probability"
    return "positive" if is_(left, "positive") and is_(right, "positive") else "real"


def _limits_of_rows(limits: Limits, kept: Array, rows: Array, level: float) -> Array:
    return limits(kept[rows], level)


def _limits_through(
    operation: Callable[..., Any], left: Estimates, right: Estimates, rows: Array, level: float
) -> Array:
    """Arithmetic with a constant is monotone, so it carries profile or percentile limits along."""
    found, parts = np.full((2, len(rows)), np.nan), align([left, right])
    for side, part in enumerate(parts):
        other = parts[1 - side]
        here = other.status[rows] == "fixed"
        if part.limits and here.any():
            operands = [part.limits(rows[here], level), other.values[rows[here]]]
            with np.errstate(all="ignore"):
                found[:, here] = np.sort(operation(*(operands[::-1] if side else operands)), axis=0)
    return found


def _limits_of_parts(parts: list[tuple[int, Limits | None]], rows: Array, level: float) -> Array:
    found, offset = np.full((2, len(rows)), np.nan), 0
    for count, limits in parts:
        here = (rows >= offset) & (rows < offset + count)
        if limits and here.any():
            found[:, here] = limits(rows[here] - offset, level)
        offset += count
    return found
