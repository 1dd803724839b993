"""All the checks, by topic and by code. `docs/troubleshooting.md` is made from these.

Collecting them imports the whole package, so nothing in the package imports this.
"""

import importlib
import pkgutil
from typing import get_args

import bayesrisk
from bayesrisk.checks.check import Check, Topic


def _collect() -> list[Check]:
    """Every module's checks, each once."""
    checks: dict[Check, None] = {}
    for module in pkgutil.walk_packages(bayesrisk.__path__, "bayesrisk."):
        if module.name.startswith(("bayesrisk.problems.", "bayesrisk.__main__")):
            continue  # these have no checks, and some need an extra to be installed
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, Check):
                checks[value] = None
    return sorted(checks, key=lambda check: check.code)


_ALL = _collect()
TOPICS = {topic: [check for check in _ALL if check.topic == topic] for topic in get_args(Topic)}
CHECKS = {check.code: check for checks in TOPICS.values() for check in checks}
