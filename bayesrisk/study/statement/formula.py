"""Arithmetic in a study file, such as a cost or a conditional input's mean. It runs no code."""

import ast
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, check_choice

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_FUNCTIONS = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs}


@dataclass(frozen=True)
class Formula:
    """The formula that is the value of `key`. `kind` says what its variables are, for messages."""

    key: str
    kind: str
    tree: ast.expr

    @classmethod
    def of(cls, key: str, kind: str, text: str) -> "Formula":
        """Parse `text`, in which `^` is a power."""
        try:
            return cls(key, kind, ast.parse(text.replace("^", "**").strip(), mode="eval").body)
        except (SyntaxError, ValueError, RecursionError):
            raise InputError(f"{key}, {text!r}, is no formula. Write one like 'a * b^2'.") from None

    @property
    def names(self) -> list[str]:
        """Its variables, each once."""
        nodes = list(ast.walk(self.tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        found = (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
        return list(dict.fromkeys(found))

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self.tree, variables)

    def _value(self, node: ast.expr, variables: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name):
                check_choice(f"{self.kind} in {self.key}:", name, variables)
                return variables[name]
            case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(inner, variables))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                values = (self._value(side, variables) for side in (left, right))
                return _OPERATORS[type(sign)](*values)
            case ast.Call(ast.Name(name), [inner], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(inner, variables))
        raise InputError(
            f"{self.key} cannot have {ast.unparse(node)!r}. It may have the {self.kind}s, numbers, "
            f"+ - * / ^, and {', '.join(_FUNCTIONS)}."
        )
