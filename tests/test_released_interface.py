"""A program written against a release keeps working.

`fixtures/interface-*.json` describe each release. For a new one, save what this file prints when it
is run as a script, and never write that again.
"""

import functools
import inspect
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import typer

import bayesrisk as br
from bayesrisk.cli import app
from bayesrisk.study.statement.schema import Study

FIXTURES = Path(__file__).parent / "fixtures"
QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
# Their constructors are no part of the interface.
RETURNED = re.findall(
    r"bayesrisk\.(\w+)", (FIXTURES.parents[1] / "docs/api.md").read_text().split("## Results")[1]
)
# These are for the package's own use, and may change.
INTERNAL = (
    r"Fit\.functions|Inputs\.(coordinates|distribution)|Inferred\.(describe|t.*|widened)"
    r"|Paths\.(assumptions|at|bounds|evaluate|outcomes|scatter_at|uncut_scatter)"
)
LEAST_STUDY = {"output": {"name": "y"}}


@functools.cache
def program():
    """One of every kind of object that a user can make or is handed, by its type's name."""
    inputs = br.Inputs({"a": br.normal(mean=0, sd=1), "b": br.uniform(lower=1, upper=2)})

    def total(X):
        return np.asarray(X).sum(axis=1)

    X, line = inputs.sample(20, seed=0), br.DDGPCE(inputs, degree=1)
    fit, few = line.fit(X, total(X), **QUICK), {"draws": 20, "seed": 0}
    pce, reduced = br.MultiFidelityPCE(inputs, level=2), br.ReducedModel(inputs, total, 0.1)
    projection = pce.project([(points, total(points)) for points in pce.points])
    rule = br.Fidelity(total, designs=4, level=1)
    surface = br.risk_surface([rule], inputs, {"d": (0, 1)}, 0.5, warp=False, **QUICK)
    limit = br.Limit("y", 3.5, level=0.9)
    random = br.Inputs({"a": br.normal(mean=0, sd=1)})
    cheapest = {"cost": lambda d: -d["b"], "limits": [limit], **QUICK}
    made = [
        *(inputs, line, fit, pce, reduced, projection, rule, surface),
        br.Basis(inputs, interaction=1, degree=1),
        br.Prior("HalfNormal", sigma=1),
        *(model(inputs) for model in (br.DDGPCEKriging, br.CoKriging, br.BiFidelity)),
        br.Function(inputs, np.sum),
        br.Command(inputs, ["echo", "{{a}}", "{{b}}"]),
        br.UMBridge(inputs, "http://localhost:4242"),  # nothing connects until it is called
        br.cvar(fit, 0.9, pool=2**10, **few),
        br.exceedance(fit, 2, pool=2**10, **few),
        br.adaptive_cvar(total, inputs, 0.9, 12, model=line, **QUICK),
        br.mfis(reduced, total, 0.9, 30, seed=0),
        br.propose(reduced, 0.9, 30, seed=0),
        br.risk_region(reduced, 0.9, seed=0),
        reduced.cvar(0.9, seed=0),
        br.sobol(fit, **few),
        br.tail_sobol(fit, 0.5, effort=0.01, **few),
        br.coefficient_decay(projection),
        surface.optimize(),
        limit,
        br.Objective("y"),
        br.compare(*[br.cvar(fit, 0.9, pool=2**10, **few)] * 2),
        br.best_design(X.assign(y=total(X)), random, {"b": (1, 2)}, **cheapest),
        br.inferred(X["a"], "normal"),
        line.fit_outputs(X, {"y": total(X)}, **QUICK),
    ]
    return {type(item).__name__: item for item in made} | {"Paths": fit.paths(2, seed=0)}


def arguments(function):
    """Each as `name` or `name=default`; those after `*` are keywords."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    keywords = [str(p) for p in bare if p.kind == p.KEYWORD_ONLY]
    return [str(p) for p in bare if str(p) not in keywords] + ["*", *keywords]


def describe_python():
    """The `arguments` of every callable, and None for every other public name."""

    def members(prefix, owner, names):
        for name in names:
            member = inspect.getattr_static(owner, name)
            is_routine = isinstance(member, classmethod) or inspect.isfunction(member)
            is_made = inspect.isclass(member) and not issubclass(member, Exception)
            is_made &= name not in RETURNED
            yield prefix + name, arguments(getattr(owner, name)) if is_routine or is_made else None

    found = dict(members("br.", br, br.__all__)) | dict(members("plot.", br.plot, br.plot.__all__))
    for kind, item in program().items():
        public = [n for n in dir(item) if not n.startswith("_") or n in ("__call__", "__len__")]
        found |= members(f"{kind}.", item, public)
    return {name: each for name, each in found.items() if not re.fullmatch(INTERNAL, name)}


def describe_commands():
    """In the form of `arguments`, with a flag's every spelling as a keyword."""

    def text(name, parameter):
        return name if parameter.required else f"{name}={parameter.default}"

    root, found = typer.main.get_command(app), {}
    for title, command in {"": root, **root.commands}.items():
        flags = [p for p in command.params if p.param_type_name == "option"]
        found[f"bayesrisk {title}".strip()] = [
            *(text(p.name, p) for p in command.params if p not in flags),
            "*",
            *(text(name, p) for p in flags for name in (*p.opts, *p.secondary_opts)),
        ]
    return found


def describe_studies():
    """Studies that each have every key, and between them every kind of value for each."""
    schema = Study.model_json_schema()

    def samples(node):
        node = schema["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node
        if "const" in node:
            return [node["const"]]
        if "anyOf" in node or "enum" in node:
            least = dict.fromkeys(("minItems", "minProperties"), node.get("minLength"))
            options = [
                each | least if node.get("minLength") else each for each in node.get("anyOf", ())
            ]
            return node.get("enum") or [x for option in options for x in samples(option)]
        if "properties" in node:
            each = {key: samples(value) for key, value in node["properties"].items()}
            count = max(map(len, each.values()))
            return [{key: xs[k % len(xs)] for key, xs in each.items()} for k in range(count)]
        if node.get("type") == "array":
            return [[x] * node.get("minItems", 1) for x in samples(node["items"])]
        if node.get("type") == "object" and node.get("minProperties"):
            values = node["additionalProperties"]
            keys = "ab"[: node["minProperties"]]
            return [dict.fromkeys(keys, x) for x in samples({} if values is True else values)]
        least = node.get("minimum", node.get("ge"))
        plain = {"integer": [least or 1], "number": [least or 0.5], "string": ["a"], "null": []}
        return (plain | {"boolean": [True, False], "object": [{}]}).get(node.get("type"), [1])

    return samples(schema)


# The old value is among those that the data now choose from, or the new one draws from the same
# posterior. The draws keep their names and shapes.
NEW_DEFAULTS = {"rho_degree=0": "rho_degree=None", "inference='nuts'": "inference='auto'"}


def breaks(then, now):
    """What a call with the `arguments` of `then` can no longer rely on."""
    if then is None or now is None:
        return [] if then == now else ["it is another kind of thing"]
    (placed, keywords), order = (then[: then.index("*")], then[then.index("*") + 1 :]), list(now)
    order.remove("*")

    def serves(old, new):
        return new in (old, NEW_DEFAULTS.get(old)) or new.startswith(f"{old}=")

    moved = [a for k, a in enumerate(placed) if k >= now.index("*") or not serves(a, now[k])]
    lost = [a for a in keywords if not any(serves(a, b) for b in order)]
    return moved + lost + [b for b in order if "=" not in b and b[0] != "*" and b not in then]


@pytest.fixture(params=sorted(FIXTURES.glob("interface-*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize(
    ("part", "describe"), [("python", describe_python), ("commands", describe_commands)]
)
def test_every_name_takes_the_arguments_that_it_did(release, part, describe):
    now = describe()
    assert release[part].keys() - now.keys() == set()
    faults = {name: breaks(then, now[name]) for name, then in release[part].items()}
    assert {name: fault for name, fault in faults.items() if fault} == {}


def test_every_study_key_takes_the_values_and_has_the_default_that_it_did(release):
    def holds(now, then):
        if isinstance(then, dict):
            return all(key in now and holds(now[key], value) for key, value in then.items())
        if isinstance(then, list):
            return len(now) == len(then) and all(map(holds, now, then))
        return now == then

    for study in release["studies"]:
        assert holds(Study.model_validate(study).model_dump(), study)
    assert holds(Study.model_validate(LEAST_STUDY).model_dump(), release["defaults"])


def test_whatever_is_returned_can_be_named_in_an_annotation():
    for name, item in program().items():
        assert isinstance(item, getattr(br, name))
    assert isinstance(program()["Fit"], br.Posterior)


@pytest.mark.parametrize("value", ["refuse", "restart", "keep"])
@pytest.mark.parametrize("command", ["run", "check"])
def test_the_values_of_changed(cli, command, value):
    assert "absent.toml cannot be read" in cli(f"{command} absent.toml --changed {value}", 2)


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["x", "n=1", "m=2", "*", "seed=None", "new=0"], []),
        (["x=0", "n=1", "seed=None", "*"], []),
        (["n=1", "x", "*", "seed=None"], ["x", "n=1"]),
        (["x", "*", "n=1", "seed=None"], ["n=1"]),
        (["x", "n=1", "*", "seed=0"], ["seed=None"]),
        (["x", "n=1", "*", "seed=None", "new"], ["new"]),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert breaks(["x", "n=1", "*", "seed=None"], now) == broken


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesriskWarning)
    interface = {"python": describe_python(), "commands": describe_commands()}
    interface |= {"studies": describe_studies()}
    print(json.dumps(interface | {"defaults": Study.model_validate(LEAST_STUDY).model_dump()}))
