"""The scale of a quantity shapes its intervals and draws, so that both stay in range."""

import numpy as np
from scipy import special

from recapture.autodiff import Array
from recapture.errors import ModelError, suggestion

SCALES = ("probability", "positive", "real")


def check_scale(scale: str) -> str:
    if scale not in SCALES:
        raise ModelError(f"There is no scale {scale!r}. {suggestion(scale, SCALES)}")
    return scale


def in_range(values: Array, scales: Array) -> Array:
    within: Array = (scales == "real") | (values >= 0) & ((scales == "positive") | (values <= 1))
    return within


def displace(values: Array, errors: Array, scales: Array) -> Array:
    """`values + errors` to first order, with the step taken on the logit or log scale.

    `errors` is (..., values). A value on or beyond the edge of its range has no such scale, and is
    displaced on its own.
    """
    on_logit = (scales == "probability") & (values > 0) & (values < 1)
    on_log = (scales == "positive") & (values > 0)
    with np.errstate(all="ignore"):
        by_logit = special.expit(special.logit(values) + errors / (values * (1 - values)))
        by_log = values * np.exp(errors / values)
    return np.where(
        errors == 0, values, np.where(on_logit, by_logit, np.where(on_log, by_log, values + errors))
    )


def interval(values: Array, se: Array, scales: Array, seen: Array, level: float) -> Array:
    """Wald limits, (2, values). An abundance, of which `seen` animals are certain, has log-normal limits.

    Those are seen + f0 / C and seen + f0 C, with f0 the number missed and
    C = exp(z √log(1 + se² / f0²)), as in MARK.
    """
    if not 0 < level < 1:
        raise ModelError(f"The confidence level {level} is not between 0 and 1. For 95%, give 0.95.")
    z = special.ndtri(0.5 + level / 2) * np.array([[-1.0], [1.0]])
    missed = values - seen
    with np.errstate(all="ignore"):
        log_normal = seen + missed * np.exp(z * np.sqrt(np.log1p((se / missed) ** 2)))
    return np.where(missed > 0, log_normal, displace(values, z * se, scales))
