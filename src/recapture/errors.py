"""What the library raises and warns. Every message names the place, the cause and the remedy."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class RecaptureError(Exception):
    """Base class of every error raised on purpose."""


class DataError(RecaptureError, ValueError):
    """A file, table or value cannot be used as it stands."""


class ModelError(RecaptureError, ValueError):
    """A model, formula, life cycle or request is invalid, or does not suit the data."""


class UndefinedError(RecaptureError, ArithmeticError):
    """The input is valid, but the quantity asked for does not exist for it."""


class RecaptureWarning(UserWarning):
    """Base class of every warning given on purpose."""


class DataWarning(RecaptureWarning):
    """Some data were left out or read in a way that should be checked."""


class ModelWarning(RecaptureWarning):
    """The model may not mean what was intended."""


class ConvergenceWarning(RecaptureWarning):
    """The maximum of the likelihood may not have been found."""


class EstimateWarning(RecaptureWarning):
    """An estimate or its standard error cannot be taken at face value."""


def warn(message: str, category: type[RecaptureWarning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("recapture", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: object, valid: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the choices."""
    choices = [str(choice) for choice in valid]
    if not choices:
        return "There are none to choose from."
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    guess = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are {listing(choices, 20)}."
