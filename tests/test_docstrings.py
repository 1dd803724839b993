"""Every public function says what it returns, and the examples in the docstrings run."""

import doctest
import importlib
import inspect
import pkgutil
from typing import Any

import numpy as np
import pytest

import bayesrisk as br


def public_functions():
    """The exported functions, and the methods of the exported classes."""
    exports = {name: getattr(br, name) for name in br.__all__}
    exports |= {f"plot.{name}": getattr(br.plot, name) for name in br.plot.__all__}
    for name, thing in exports.items():
        if inspect.isfunction(thing):
            yield name, thing
        elif inspect.isclass(thing):
            for member, value in inspect.getmembers(thing):
                is_ours = str(getattr(value, "__module__", "")).startswith("bayesrisk")
                is_method = inspect.isroutine(value) and callable(value)  # and no cached property
                if is_method and is_ours and not member.startswith("_"):
                    yield f"{name}.{member}", value


def returned(function):
    return inspect.signature(function).return_annotation


def test_every_public_function_says_what_it_returns():
    silent = {
        function.__qualname__
        for _, function in public_functions()
        if returned(function) not in (None, "None")
        and "Returns\n-------" not in (inspect.getdoc(function) or "")
    }
    assert sorted(silent) == []


def test_no_public_function_returns_any():
    vague = [name for name, function in public_functions() if returned(function) in (Any, "Any")]
    assert vague == []


def examples():
    for module in pkgutil.walk_packages(br.__path__, "bayesrisk."):
        if module.name != "bayesrisk.__main__":
            tests = doctest.DocTestFinder().find(importlib.import_module(module.name))
            yield from (test for test in tests if test.examples)


def stress(X):
    load, width = np.asarray(X).T
    return load / width


@pytest.fixture(scope="module")
def given():
    """The names that an example may use. The API page defines them for the reader."""
    inputs = br.Inputs({"load": br.normal(mean=10, sd=1.5), "width": br.lognormal(mean=2, sd=0.15)})
    X = inputs.sample(30, seed=0)
    model = br.DDGPCEKriging(inputs)
    Y = {"stress": stress(X), "strength": 5 * X["width"]}
    return {
        "br": br,
        "inputs": inputs,
        "stress": stress,
        "X": X,
        "model": model,
        "fit": model.fit(X, stress(X), progressbar=False, seed=0),
        "fits": model.fit_outputs(X, Y, inference="laplace", progressbar=False, seed=0),
    }


@pytest.mark.slow
@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = dict(given)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append).failed, "".join(report)
