"""The inputs that a study states: distributions, measurements and a table of samples."""

import inspect
import itertools
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk.errors import InputError, check_choice, check_number, listing, located
from bayesrisk.inputs.dependence.conditional import Conditional, conditional
from bayesrisk.inputs.dependence.stated_copula import Copula, copula
from bayesrisk.inputs.discrete import categorical
from bayesrisk.inputs.families import FAMILIES
from bayesrisk.inputs.fields.field import Field, field
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.inputs.marginals import Distribution
from bayesrisk.inputs.uncertain.inferring import inferred
from bayesrisk.optimize.space import Space
from bayesrisk.study.statement.formula import Formula
from bayesrisk.study.statement.parsing import validated
from bayesrisk.study.statement.schema import (
    Cases,
    CopulaTable,
    Measurements,
    Places,
    Samples,
    Study,
)
from bayesrisk.study.statement.toml_table import meant
from bayesrisk.tables.measurements import read_measurements
from bayesrisk.tables.reading import read_cells, read_samples, read_table


def build_inputs(study: Study, base: Path) -> Inputs:
    """The joint distribution that [inputs], [[correlation]], [[copula]] and [samples] state."""
    measured = _measured(study.samples, base) if study.samples else None
    if not study.inputs:
        if measured is None:
            raise InputError(
                "the top level lacks 'inputs'. Add [inputs], or [samples] for measured ones."
            )
        if study.correlation or study.copula:
            raise InputError(
                "[samples] keep their rows' dependence. Remove [[correlation]] and [[copula]]."
            )
        return measured
    of_runs = {(base / x).resolve() for fidelity in study.fidelity for x in fidelity.runs}
    marginals: dict[str, Any] = {}
    for name, entry in study.inputs.items():
        with located(f"[inputs] {name}"):
            if isinstance(entry, dict) and entry.keys() & {"at", "axes", "length"}:
                marginals[name] = _field(entry, base)
            elif _has_table(entry):
                marginals[name] = _inferred(entry, name, base, of_runs)
            else:
                marginals[name] = _conditional(entry, study.inputs) or _marginal(entry)
    with located("[inputs]"):
        inputs = Inputs(marginals, samples=measured)
    if not (study.correlation or study.copula):
        return inputs
    del inputs  # to free a large field's memory
    with located("[[correlation]]"):
        correlations = _by_group([(each.between, each.value) for each in study.correlation])
    with located("[[copula]]"):
        copulas = _by_group([(each.between, _copula(each)) for each in study.copula])
    with located("[[copula]]" if copulas else "[[correlation]]"):
        return Inputs(marginals, correlations, copula=copulas, samples=measured)


def characteristic_values(study: Study, inputs: Inputs) -> dict[str, float]:
    """The characteristic value of each input that states one."""
    values = {}
    for name, labels in study._labels.items():
        if labels.characteristic is not None:
            with located(f"[inputs] {name}"):
                values[name] = _characteristic(meant(labels.characteristic, [float]), name, inputs)
    return values


def _characteristic(stated: float | str, name: str, inputs: Inputs) -> float:
    if name in {*inputs.names.categories, *inputs.names.fields}:
        raise InputError("a category or a field has no one design value. Remove characteristic.")
    if not isinstance(stated, str):
        return check_number("characteristic", stated)
    if stated.strip().lower() == "mean":
        return float(inputs.mean[name])
    percent = meant(stated.strip().removesuffix("%"), [float])
    if not (isinstance(percent, float) and 0 < percent < 100):
        raise InputError(
            f'characteristic cannot be {stated!r}. Write a number, "mean", or a fractile such as '
            '"5%" or "98%".'
        )
    weights = inputs.distribution.weights
    nodes = inputs.distribution.nodes[inputs.coordinates.index(name)]
    order = np.argsort(nodes, kind="stable")
    shares = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(percent / 100, shares, nodes[order]))


def _measured(samples: Samples, base: Path) -> Inputs:
    columns = list(dict.fromkeys([*samples.columns, *filter(None, [samples.weights])]))
    with located("[samples]"):
        table = read_samples(base / samples.table, columns, samples.sheet)
        return Inputs.from_samples(table, weights=samples.weights)


def _copula(table: CopulaTable) -> Copula:
    return copula(table.family, tau=table.tau, **table.stated("df", "rotation"))


def _by_group(entries: list[tuple[list[str], Any]]) -> dict[tuple[str, ...], Any]:
    groups: dict[tuple[str, ...], Any] = {}
    for names, value in entries:
        if groups.setdefault(tuple(names), value) != value:
            raise InputError(f"{listing(names)} are given two values. Keep one.")
    return groups


def _conditional(entry: Any, entries: dict[str, Any]) -> Conditional | None:
    """The input of an `entry` that has cases, or formulas in other inputs; None if it has neither.

    `entries` is the whole of [inputs].
    """
    if not isinstance(entry, dict):
        return None
    if entry.keys() & {"given", "cases"}:
        return _by_cases(validated(Cases, entry), entries)
    formulas = _formulas(entry, entries)
    given = list(dict.fromkeys(name for each in formulas.values() for name in each.names))
    if not given:
        return None

    def distribution(*values: float) -> Distribution:
        variables = dict(zip(given, values, strict=True))
        return _marginal(entry | {key: float(each(variables)) for key, each in formulas.items()})

    return conditional(distribution, given=given)


def _formulas(entry: dict[str, Any], names: Collection[str]) -> dict[str, Formula]:
    """The parameters of a distribution that are formulas in any of the inputs `names`."""
    formulas = {}
    for key, value in entry.items():
        is_text = key not in ("distribution", "categories") and isinstance(
            meant(value, [float]), str
        )
        if is_text and {x.casefold() for x in re.findall(r"\w+", value)} & {
            *map(str.casefold, names)
        }:
            formulas[key] = Formula.of(key, "input", value)
    return formulas


def _by_cases(table: Cases, entries: dict[str, Any]) -> Conditional:
    check_choice("input in given:", table.given, entries)
    parent = entries[table.given]
    labels = None
    if isinstance(parent, dict) and "categories" in parent:
        labels = _categorical(parent["categories"]).labels
    if not labels:
        raise InputError(
            f"{table.given!r} has no categories. For an input that depends on a number, write a "
            f'formula, such as mean = "2 * {table.given}".'
        )
    cases = {}
    for text, entry in table.cases.items():
        label = text if isinstance(labels[0], str) else meant(text, [float])
        if label not in labels:
            check_choice(f"category of {table.given!r}:", text, [*map(str, labels)])
        with located(text):
            cases[label] = _conditional(entry, entries) or _marginal(entry)
    inner = [each.given for each in cases.values() if isinstance(each, Conditional)]
    given = list(dict.fromkeys([table.given, *itertools.chain(*inner)]))

    def distribution(*values: Any) -> Distribution:
        case = cases.get(values[0])
        if isinstance(case, Conditional):
            return case.function(*(values[given.index(name)] for name in case.given))
        return case

    return conditional(distribution, given=given)


def _field(entry: dict[str, Any], base: Path) -> Field:
    """The random field of an `entry` that has a table of places beside its distribution's keys."""
    stated = validated(Places, {k: x for k, x in entry.items() if k in Places.model_fields})
    marginal = _marginal({k: x for k, x in entry.items() if k not in Places.model_fields})
    path = base / stated.at
    places = read_table(path, stated.axes, [], sheet=stated.sheet)
    columns = None
    if stated.columns:
        rows = read_cells(path, [*stated.axes, stated.columns], stated.sheet)
        columns = [cells[-1].strip() for _, cells in rows]
    options = stated.stated("kernel", "modes")
    return field(marginal, at=places, length=stated.length, columns=columns, **options)


def _has_table(entry: Any) -> bool:
    return isinstance(entry, dict) and bool(entry.keys() & {"table", "column"})


def _inferred(entry: dict[str, Any], name: str, base: Path, of_runs: set[Path]) -> Distribution:
    """An input inferred from the column of measurements that its entry in [inputs] names.

    By default the column has the input's own name. Paths are relative to `base`. `of_runs` are the
    files of simulator runs, which are refused unless the entry names a column or a sheet.
    """
    stated = validated(Measurements, entry)
    if (base / stated.table).resolve() in of_runs and not (stated.column or stated.sheet):
        raise InputError(
            f"{stated.table} also holds the runs, whose values of this input would be taken for "
            "measurements. State the sheet or the column of the measurements."
        )
    values = read_measurements(base / stated.table, stated.column or name, stated.sheet)
    families = stated.distribution
    if families is not None:
        families = [text.strip().lower() for text in np.atleast_1d(families).tolist()]
    return inferred(values, families, **stated.stated("lower", "upper", "threshold"))


def _marginal(entry: Any) -> Distribution | float:
    entry = meant(entry, [float])
    if isinstance(entry, int | float) and not isinstance(entry, bool):
        return float(entry)
    example = 'Write it like { distribution = "normal", mean = 10, sd = 1 }.'
    if not isinstance(entry, dict):
        raise InputError(f"{entry!r} is no distribution. {example}")
    arguments = {key: meant(value, [float]) for key, value in entry.items()}
    arguments |= {key: entry[key] for key in entry.keys() & {"categories"}}
    if "distribution" not in arguments:
        raise InputError(
            f"it has {listing(arguments) or 'nothing'} but no 'distribution'. {example}"
        )
    family = str(arguments.pop("distribution")).strip().lower()
    of_scipy = getattr(stats, family.removeprefix("scipy."), None)
    if family not in _HELPERS and isinstance(of_scipy, stats.rv_continuous | stats.rv_discrete):
        return _of_scipy(of_scipy, arguments)
    check_choice("distribution", family, _HELPERS)
    parameters = inspect.signature(_HELPERS[family]).parameters
    for key in arguments:
        check_choice(f"key of a {family} distribution:", key, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"a {family} distribution needs {key!r}. Add it.")
    try:
        return _HELPERS[family](**arguments)
    except ArithmeticError:
        raise InputError("its numbers are too large or too small. Check their units.") from None


def _of_scipy(family: Any, arguments: dict[str, Any]) -> Distribution:
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    known = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    for key, value in arguments.items():
        check_choice(f"key of SciPy's {family.name}:", key, known)
        check_number(key, value)
    lacking = [key for key in shapes if key not in arguments]
    if lacking:
        raise InputError(f"SciPy's {family.name} needs {listing(lacking)}. Add that.")
    return family(**arguments)


def _categorical(categories: Any) -> Distribution:
    if isinstance(categories, dict):
        categories = {label: meant(share, [float]) for label, share in categories.items()}
        if all(isinstance(meant(label, [float]), float) for label in categories):
            categories = {meant(label, [float]): share for label, share in categories.items()}
    return categorical(categories)


def _discrete(probabilities: Any) -> Distribution:
    marginal = _categorical(probabilities)
    if isinstance(marginal.labels[0], str):
        raise InputError("the values of a discrete distribution are numbers. Use 'categorical'.")
    return replace(marginal, name="discrete", labels=None)


_HELPERS: dict[str, Any] = FAMILIES | {"categorical": _categorical, "discrete": _discrete}


def simulator_inputs(study: Study, inputs: Inputs) -> Inputs:
    """The inputs that a study's simulators take: any design variables, then the random inputs."""
    if not (study.optimize and study.has_surface):
        return inputs
    variables = Space.checked(study.optimize.variables, inputs).inputs
    names = inputs.names
    # A simulator needs only each input's name, kind and size.
    rows = [
        each.coordinates.to_columns(sample_of(each, 256, "lhs", 0)) for each in (variables, inputs)
    ]
    both = names.among((*variables.names, *names))
    return Inputs.from_samples(np.hstack(rows), names=both)
