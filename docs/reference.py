"""Writes the reference pages' tables from the code: `make reference`."""

import ast
import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

import typer
from marked import table, with_parts

from bayesrisk.checks.catalogue import TOPICS
from bayesrisk.cli import app
from bayesrisk.compatibility import CONFLICTS, NOT_TRIED_WITH
from bayesrisk.study.statement import schema
from bayesrisk.study.statement.clashes import clashes
from bayesrisk.study.statement.toml_table import Table, leaves

DOCS = Path(__file__).parent
KINDS = {str: "text", int: "whole number", float: "number", bool: "`true`, `false`"}
LIMITS = {
    "runs of one fidelity, with their derivatives": "surrogates.fitting:MAX_DENSE_RUNS",
    "runs of a plug-in fit, or in a `subset`": "selection.subsets:MAX_SUBSET",
    "runs with a Markov field": "runs.runs:MAX_RUNS",
    "draws of the hyperparameters, over all chains": "surrogates.settings:MAX_DRAWS",
    "runs times those draws": "surrogates.fitting:MAX_LIKELIHOODS",
    "inputs, with a field's modes": "inputs.points:MAX_INPUTS",
    "places of a field": "inputs.fields.field:MAX_PLACES",
    "measurements of an inferred input": "inputs.uncertain.readings:MAX_MEASUREMENTS",
    "categories of an input": "inputs.discrete:MAX_CATEGORIES",
    "outputs, other than a curve's": "surrogates.output_fitting:MAX_OUTPUTS",
    "inputs in one copula": "inputs.dependence.stated_copula:MAX_GROUP",
    "terms of a basis": "chaos.expansion:MAX_TERMS",
    "its degree": "chaos.expansion:MAX_DEGREE",
    "paths in `cvar` and `exceedance`": "risk.estimation:MAX_DRAWS",
    "paths in `fit.paths`": "posteriors.output:MAX_PATHS",
    "input points in the pool": "risk.pool:MAX_POOL",
    "runs in `mfis`": "importance.mfis:MAX_RUNS",
    "high-fidelity runs of an adaptive study": "adaptive.refitting:MAX_BUDGET",
    "the cost of one batch, in such runs": "adaptive.placement:MAX_BATCH",
    "inputs or groups in `sobol`": "sensitivity.groups:MAX_GROUPS",
    "its draws": "sensitivity.sobol:MAX_DRAWS",
    "its pairs times its draws": "sensitivity.sobol:MAX_PAIR_DRAWS",
    "the subsets that its `sets` need": "sensitivity.groups:MAX_SUBSETS",
    "a grid's order": "inputs.quadrature:MAX_ORDER",
    "its points, over all tensor products, times the inputs": "inputs.quadrature:MAX_GRID_CELLS",
    "values of a fragility curve": "decisions.fragility:MAX_VALUES",
    "design variables": "optimize.space:MAX_VARIABLES",
    "designs of one fidelity of a risk surface": "optimize.fidelity:MAX_DESIGNS",
    "a grid's points at each": "optimize.collocation:MAX_GRID_POINTS",
    "the level of a CVaR from such a grid": "optimize.collocation:MAX_LEVEL",
    "runs of a risk surface": "optimize.surface_runs:MAX_RUNS",
    "bytes of a text table or study file": "tables.text:MAX_BYTES",
    "its lines": "tables.lines:MAX_LINES",
    "bytes of a workbook, unpacked": "tables.workbook:MAX_UNPACKED",
    "cells of a sheet": "tables.workbook:MAX_CELLS",
}
FORMATS = {
    "[a result](#resultjson)": ("`result.json`", "`format`", "study.reporting.result_file"),
    "[a fit](#the-fit-file)": ("`fit.nc`", "`bayesrisk_format`", "posteriors.storage"),
    "[a proposal](#the-proposal-file)": (
        "`proposal.json`",
        "`bayesrisk_proposal_format`",
        "importance.plan",
    ),
    "[a ledger](#the-ledger)": ("`ledger.sqlite`", "`user_version`", "simulators.ledger"),
    "[its spare runs](#the-ledger)": ("`ledger.sqlite-spare-*`", "`format`", "simulators.spare"),
}


def checks():
    def row(check):
        cells = {
            "when, and why": f"{check.when} {check.reason}".strip(),
            "fails": "yes" if check.fails is True else check.fails or "no",
            "what to do": check.remedy or "Nothing.",
        }
        return {"code": f"`{check.code}`"} | {k: x.format(**check.limits) for k, x in cells.items()}

    return "\n".join(f"## {title}\n\n{table([*map(row, own)])}" for title, own in TOPICS.items())


def keys(kind):
    """A row for each docstring of a `Table` and its bases, with the keys above that."""
    rows, names = [], []
    for owner in reversed(kind.__mro__[: kind.__mro__.index(Table)]):
        for node in ast.parse(inspect.getsource(owner)).body[0].body:
            if isinstance(node, ast.FunctionDef):
                continue
            if isinstance(node, ast.AnnAssign):
                names.append(node.target.id)
                continue
            fields = [kind.model_fields[name] for name in names]
            rows.append(
                {
                    "key": ", ".join(f"`{name}`" for name in names),
                    "takes": "; ".join(dict.fromkeys(filter(None, map(_takes, fields)))),
                    "meaning": " ".join(node.value.value.split()),
                }
            )
            names = []
    assert not names, f"{names} of {kind.__name__} need a docstring"
    return table(rows)


def _takes(field):
    found = [x for x in leaves(field.annotation) if isinstance(x, str | type)]
    words = [f'`"{x}"`' if isinstance(x, str) else KINDS.get(x) for x in found]
    text = ", ".join(dict.fromkeys(filter(None, words)))
    if "dict[" in str(field.annotation):
        text = "table"
    elif "list[" in str(field.annotation):
        text = f"list: {text}"
    if field.is_required():
        return f"{text} (required)"
    return f"{text} (default `{json.dumps(field.default)}`)" if field.default else text


def commands():
    def row(parameter):
        is_flag = parameter.param_type_name == "option"
        names = [*parameter.opts, *parameter.secondary_opts]
        has_default = parameter.default is not None and not isinstance(parameter.default, bool)
        return {
            "argument": ", ".join(f"`{name if is_flag else name.upper()}`" for name in names),
            "default": f"`{parameter.default}`" if has_default else "",
            "meaning": parameter.help,
        }

    return "\n".join(
        f"## bayesrisk {name}\n\n{command.help}\n\n{table([*map(row, command.params)])}"
        for name, command in typer.main.get_command(app).commands.items()
    )


def conflicts():
    refused = {}
    for conflict in CONFLICTS:
        refused.setdefault(conflict.first, []).append(conflict.second)
    return _features(refused, "this", "is refused with")


def of_studies():
    cases = clashes(schema.Study.model_validate({"output": {"name": "y"}}))
    rows = [{"this": each.subject, "is refused with": "; ".join(each.refused)} for each in cases]
    return re.sub(r"\[+\w+\]+", r"`\g<0>`", table(rows))


def _features(others_of, *headings):
    rows = [
        (feature.value, "; ".join(other.value for other in others))
        for feature, others in others_of.items()
    ]
    return table([dict(zip(headings, row, strict=True)) for row in rows])


def _constant(name):
    return resolve_name(f"bayesrisk.{name}")


def pages():
    """Each page's path, and its text as it should be."""
    undescribed = (Table, schema.Study, schema.FidelitySurrogate, schema.Choices)
    tables = {
        name: kind
        for name, kind in inspect.getmembers(schema, inspect.isclass)
        if issubclass(kind, Table) and kind not in undescribed and not name.startswith("_")
    }
    limits = [{"what": k, "at most": f"{_constant(name):,}"} for k, name in LIMITS.items()]
    formats = [
        {"what": k, "file": file, "its version is in": key, "latest": _constant(f"{module}:FORMAT")}
        for k, (file, key, module) in FORMATS.items()
    ]
    parts = {
        "troubleshooting.md": {"checks": checks()},
        "keys.md": {name: keys(kind) for name, kind in tables.items()},
        "commands.md": {"commands": commands()},
        "limits.md": {
            "limits": table(limits),
            "conflicts": conflicts(),
            "clashes": of_studies(),
            "not-tried": _features(NOT_TRIED_WITH, "a fit does not try", "beside"),
        },
        "formats.md": {"formats": table(formats)},
    }
    return {DOCS / k: with_parts((DOCS / k).read_text("utf-8"), own) for k, own in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
