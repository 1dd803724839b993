"""The seventh law: what cannot be combined is refused before any run, by the one table."""

import re

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.compatibility import CONFLICTS, Feature

NORMALS = br.Inputs({"a": stats.norm(), "b": stats.norm()})
CORRELATED = br.Inputs({"a": stats.norm(), "b": stats.norm()}, {("a", "b"): 0.5})
MEASURED = br.Inputs.from_samples(NORMALS.sample(2000, seed=0))
BESIDE = br.Inputs({"a": stats.norm()}, samples=NORMALS.sample(2000, seed=0)[["b"]])
FIELD = br.Inputs({"soil": br.field(stats.norm(), at=[0, 1], length=1, columns=["a", "b"])})
CATEGORIES = br.Inputs({"a": stats.norm(), "b": br.categorical(["oak", "ash"])})
COUNTS = br.Inputs({"a": stats.norm(), "b": stats.poisson(3)})
X = NORMALS.sample(20, seed=0)
Y = X["a"] + X["b"]
CURVES = np.outer(Y, np.linspace(1, 2, 5))
GRADIENTS = np.ones((20, 2))


def never(X):
    pytest.fail("a run was made")


def study(inputs=NORMALS, **of_model):
    br.adaptive_cvar(never, inputs, model=br.DDGPCEKriging(inputs, **of_model))


def fit(y=Y, inference="auto", noise=None, gradients=None, **of_model):
    model = br.DDGPCEKriging(NORMALS, **of_model)
    model.fit(X, y, inference=inference, noise=noise, gradients=gradients)


def explicit(y=Y, gradients=None, inputs=NORMALS, **of_model):
    model = br.DDGPCEKriging(inputs, degree=1, additive=False, ridge=False, **of_model)
    model.build(X, y, gradients=gradients, explicit=True)


def fit_lacking_an_input(**of_model):
    model = br.CoKriging(NORMALS, model=br.DDGPCEKriging(NORMALS, **of_model))
    model.fit([(X[["a"]], X["a"]), (X, Y)])


def fit_curves(**options):
    br.DDGPCEKriging(NORMALS).fit_outputs(X, CURVES, curve=True, **options)


def surface(inputs, model=None, **rule):
    br.risk_surface([br.Fidelity(never, designs=10, **rule)], inputs, {"x": (0, 1)}, model=model)


def sample_the_region(inputs, **options):
    guide = br.DDGPCE(inputs, degree=1).fit(X, Y, inference="laplace", draws=20, seed=0)
    br.mfis(guide, never, method="region", **options)


def bounded_surface():
    surface(NORMALS, lambda designs: br.DDGPCEKriging(designs, bounds=(0, None)), samples=100)


def sample_with_collapse():
    model = br.DDGPCE(NORMALS, degree=1, collapse="upper")
    br.mfis(model.fit(X, Y.where(Y < 1.5), inference="laplace", draws=20, seed=0), never)


def over_a_lifetime(model, y=Y):
    fitted = model.fit(X, y, inference="laplace", draws=20, seed=0)
    br.exceedance(fitted, 1, years=50, fixed="a")


def collapsing(inputs):
    return br.DDGPCEKriging(inputs, collapse="upper")


F = Feature
ATTEMPTS = {
    (F.PLUGIN, F.PRIORS): lambda: fit(
        inference="plugin", priors={"amplitude": br.Prior("HalfNormal", sigma=1)}
    ),
    (F.PLUGIN, F.NOISE): lambda: fit(inference="plugin", noise=0.1),
    (F.PLUGIN, F.GRADIENTS): lambda: fit(inference="plugin", gradients=GRADIENTS),
    (F.PLUGIN, F.CENSORED): lambda: fit(Y.clip(0), inference="plugin", bounds=(0, None)),
    (F.PLUGIN, F.FLEXIBLE): lambda: fit(inference="plugin", flexible=True),
    (F.PLUGIN, F.OPTIONAL_PART): lambda: fit(inference="plugin", additive=True),
    (F.PLUGIN, F.MARKOV): lambda: fit(inference="plugin", kernel="markov"),
    (F.MARKOV, F.CATEGORIES): lambda: study(CATEGORIES, kernel="markov"),
    (F.MARKOV, F.FLEXIBLE): lambda: study(kernel="markov", flexible=True),
    (F.MARKOV, F.OPTIONAL_PART): lambda: study(kernel="markov", ridge=True),
    (F.MARKOV, F.LACKING): lambda: fit_lacking_an_input(kernel="markov"),
    (F.MARKOV, F.GRADIENTS): lambda: fit(kernel="markov", gradients=GRADIENTS),
    (F.EXPONENTIAL, F.GRADIENTS): lambda: fit(kernel="exponential", gradients=GRADIENTS),
    (F.CENSORED, F.GRADIENTS): lambda: fit(Y.clip(0), bounds=(0, None), gradients=GRADIENTS),
    (F.CURVE, F.BOUNDS): lambda: fit_curves(bounds={0: (-9, None)}),
    (F.CURVE, F.NOISE): lambda: fit_curves(noise=0.1),
    (F.COLLAPSE, F.FIDELITIES): lambda: br.adaptive_cvar(
        never,
        NORMALS,
        cheaper=[(never, 0.1)],
        model=br.CoKriging(NORMALS, model=collapsing(NORMALS)),
    ),
    (F.COLLAPSE, F.CURVE): lambda: collapsing(NORMALS).fit_outputs(X, CURVES, curve=True),
    (F.COLLAPSE, F.SAMPLER): sample_with_collapse,
    (F.COLLAPSE, F.SURFACE): lambda: surface(NORMALS, collapsing, samples=100),
    (F.COLLAPSE, F.MEAN_OF_A_TAIL): lambda: br.adaptive_design(
        never, NORMALS, {"x": (0, 1)}, objective=br.Objective("y"), collapse="upper"
    ),
    (F.TIED_INPUT, F.FRAGILITY): lambda: br.fragility(
        br.DDGPCE(MEASURED, degree=1).fit(X, Y, inference="laplace", draws=20), "a", [0], level=0.9
    ),
    (F.COLLAPSE, F.FIXED): lambda: over_a_lifetime(
        br.DDGPCE(NORMALS, degree=1, collapse="upper"), Y.where(Y < 1.5)
    ),
    (F.MEASURED, F.FIXED): lambda: over_a_lifetime(br.DDGPCE(MEASURED, degree=1)),
    (F.BIFIDELITY, F.BOUNDS): lambda: br.BiFidelity(
        NORMALS, model=br.DDGPCE(NORMALS, bounds=(0, None))
    ),
    (F.STATED_RHO, F.POLYNOMIAL_RHO): lambda: br.CoKriging(
        NORMALS, rho_degree=1, rho=br.Prior("Normal", mu=1, sigma=1)
    ),
    (F.EXPLICIT, F.MARKOV): lambda: explicit(kernel="markov", cells=4),
    (F.EXPLICIT, F.GRADIENTS): lambda: explicit(gradients=GRADIENTS, kernel="gaussian"),
    (F.EXPLICIT, F.CENSORED): lambda: explicit(Y.clip(-1), bounds=(-1, None), kernel="gaussian"),
    (F.EXPLICIT, F.FIELD): lambda: explicit(inputs=FIELD, kernel="gaussian"),
    (F.EXPLICIT, F.BIFIDELITY): lambda: br.BiFidelity(NORMALS, model=br.DDGPCE(NORMALS)).build(
        [(X, Y), (X[:8], 2 * Y[:8])], explicit=True
    ),
    (F.UNORDERED, F.RESOLUTIONS): lambda: br.CoKriging(NORMALS, ordered=False, resolutions=[2, 1]),
    (F.UNORDERED, F.STATED_RHO): lambda: br.CoKriging(NORMALS, ordered=False, rho=1),
    (F.UNORDERED, F.ADAPTIVE): lambda: br.adaptive_cvar(
        never, NORMALS, cheaper=[(never, 0.1)], model=br.CoKriging(NORMALS, ordered=False)
    ),
    (F.SURFACE, F.BOUNDS): bounded_surface,
    (F.PROJECTION, F.MEASURED): lambda: br.MultiFidelityPCE(MEASURED).points(2),
    (F.PROJECTION, F.ROWS_BESIDE): lambda: br.MultiFidelityPCE(BESIDE).points(2),
    (F.PROJECTION, F.DEPENDENT): lambda: br.MultiFidelityPCE(CORRELATED).points(2),
    (F.PROJECTION, F.FIELD): lambda: br.MultiFidelityPCE(FIELD).points(2),
    (F.GAUSS_RULE, F.FIELD): lambda: surface(FIELD, level=2),
    (F.PYMC_GRAPH, F.FIELD): lambda: br.from_pymc(FIELD, None, None, "f"),
    (F.GAUSS_RULE, F.MEASURED): lambda: surface(MEASURED, level=2),
    (F.GAUSS_RULE, F.ROWS_BESIDE): lambda: surface(BESIDE, level=2),
    (F.GAUSS_RULE, F.DISCRETE): lambda: surface(COUNTS, level=2),
    (F.REGION_SAMPLER, F.MEASURED): lambda: sample_the_region(MEASURED),
    (F.REGION_SAMPLER, F.THRESHOLD): lambda: sample_the_region(NORMALS, threshold=3),
}


@pytest.mark.parametrize("conflict", CONFLICTS, ids=lambda c: f"{c.first.name}-{c.second.name}")
def test_what_cannot_be_combined_is_refused_before_any_run(conflict):
    attempt = ATTEMPTS[conflict.first, conflict.second]
    with pytest.raises(br.InputError, match=re.escape(conflict.message)):
        attempt()
