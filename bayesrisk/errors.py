"""The error for a fault in what the user gave, and the argument checks that raise it."""

import difflib
import importlib
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType

import numpy as np


class InputError(ValueError):
    """A fault in the user's arguments or files. The message names the cause and the remedy."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def needs(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs {module}. Install bayesrisk's extra {extra!r}: pip install '.[{extra}]'."
        ) from None


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, cutting a long list short."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggest(name: object, known: Collection[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known names."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"The known names are {listing(known, most=20)}."


def check_choice(what: str, value: object, known: Collection[str]) -> None:
    """Refuse a `value` that is not one of the `known` names."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {what} {value!r}. {suggest(value, known)}")


def check_count(what: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, refusing anything but a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{what} is {value:,}, past the limit of {most:,.0f}. Use a smaller one.")
    return int(value)


def check_number(what: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, refusing anything but a finite (and positive) number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if positive and float(value) <= 0:
        raise InputError(f"{what} must be greater than 0, not {value!r}.")
    return float(value)


def check_switch(what: str, value: object) -> None:
    """Refuse anything but True, False or None."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True, False or None, not {value!r}.")


def check_ci_prob(ci_prob: object, what: str = "ci_prob") -> float:
    """Return the probability of an interval, refusing percentages."""
    value = check_number(what, ci_prob)
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value:g}. For 95%, write 0.95.")
    return value
