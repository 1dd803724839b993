"""Tail risk of expensive simulations, with credible intervals.

The names in `__all__` are the public interface; the modules behind them may change. They are loaded
when the first is used, so that the command line answers `--help` at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesrisk._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        public = importlib.import_module("bayesrisk._public")
        names = getattr(public, "__all__", [])  # none while it is being imported
        globals().update({each: getattr(public, each) for each in names}, __all__=names)
        if name not in globals():
            raise AttributeError(f"module 'bayesrisk' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        __getattr__("__all__")
        return sorted(globals())
