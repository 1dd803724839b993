"""A problem's stored answer."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Reference(Generic[Value]):
    """A value that `benchmarks/references.py NAME` computes without any of the surrogates.

    Attributes
    ----------
    error : float
        Its standard error; for a deterministic rule, the change from the next coarser one.
    """

    name: str
    value: Value
    error: float
