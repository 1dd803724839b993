"""The inputs that a study states: distributions, or a table of samples."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk.errors import InputError, check_choice, check_number, listing, located
from bayesrisk.inputs.discrete import categorical
from bayesrisk.inputs.families import FAMILIES
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.inputs.marginals import Distribution
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.uncertain.inferring import inferred
from bayesrisk.optimize.space import Space
from bayesrisk.study.parsing import validated
from bayesrisk.study.schema import Measurements, Study
from bayesrisk.study.toml_table import meant
from bayesrisk.tables.reading import read_samples, read_table


def build_inputs(study: Study, base: Path) -> Inputs:
    """The joint distribution that [inputs] and [[correlation]] state, or [samples] does."""
    samples = study.samples
    if samples is not None:
        if study.inputs or study.correlation:
            raise InputError(
                "[samples] replaces [inputs] and [[correlation]]. Keep one or the other."
            )
        with located("[samples]"):
            return Inputs.from_samples(
                read_samples(base / samples.table, samples.columns, samples.sheet)
            )
    if not study.inputs:
        raise InputError(
            "the top level lacks 'inputs'. Add [inputs], or [samples] for measured ones."
        )
    marginals = {}
    of_runs = {(base / x).resolve() for fidelity in study.fidelity for x in fidelity.runs}
    for name, entry in study.inputs.items():
        with located(f"[inputs] {name}"):
            marginals[name] = (
                _inferred(entry, name, base, of_runs) if _has_table(entry) else _marginal(entry)
            )
    with located("[inputs]"):
        inputs = Inputs(marginals)
    if not study.correlation:
        return inputs
    with located("[[correlation]]"):
        groups: dict[tuple[str, ...], float | str] = {}
        for entry in study.correlation:
            if groups.setdefault(tuple(entry.between), entry.value) != entry.value:
                raise InputError(f"{listing(entry.between)} are given two values. Keep one.")
        return Inputs(marginals, groups)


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
    table = read_table(base / stated.table, [], [stated.column or name], sheet=stated.sheet)
    families = stated.distribution
    if families is not None:
        families = [text.strip().lower() for text in np.atleast_1d(families).tolist()]
    # Columns of measurements may differ in length, so an empty cell is no fault.
    return inferred(table.dropna(), families, lower=stated.lower, upper=stated.upper)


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
    return _HELPERS[family](**arguments)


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
    if not study.optimize:
        return inputs
    variables = Space.checked(study.optimize.variables, inputs).inputs
    names = inputs.names
    # A simulator needs only each input's name, kind and size.
    rows = [sample_of(each, 256, "lhs", 0) for each in (variables, inputs)]
    both = Names((*variables.names, *names), names.categories, names.integers)
    return Inputs.from_samples(np.hstack(rows), names=both)
