"""Random fields as inputs: their samples, their modes, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br
from bayesrisk.inputs.joint import describe_inputs, restore_inputs
from bayesrisk.inputs.points import as_points

LINE = np.linspace(0, 10, 21)
SOIL = br.lognormal(mean=1, sd=0.4)
GRID = np.stack(np.meshgrid(np.arange(4.0), np.arange(3.0)), axis=-1).reshape(-1, 2)


def soil(**options):
    return br.field(**{"marginal": SOIL, "at": LINE, "length": 3} | options)


def matern(order, distances):
    scaled = np.sqrt(2 * order) * np.maximum(distances, 1e-9)
    return 2 ** (1 - order) / special.gamma(order) * scaled**order * special.kv(order, scaled)


def test_a_field_is_a_column_for_each_place_where_its_name_stands():
    inputs = br.Inputs(
        {"a": stats.norm(), "soil": soil(at=[0, 1, 2]), "kind": br.categorical(["x", "y"])}
    )
    assert inputs.names == ("a", "soil_0", "soil_1", "soil_2", "kind")
    assert list(inputs.sample(3, seed=0)) == list(inputs.names)
    assert inputs.mean["soil_2"] == pytest.approx(1)
    assert inputs.sd["soil_0"] == pytest.approx(0.4)
    assert "3 modes hold 100.0% of the variance" in repr(inputs)


@pytest.mark.parametrize("modes", [2, None])
@pytest.mark.parametrize(
    "kernel", ["exponential", "separable", "matern32", "matern52", "gaussian", "spherical"]
)
def test_samples_have_the_stated_marginal_and_correlation_whatever_the_modes(kernel, modes):
    lengths = np.array([3.0, 1.5])
    field = soil(at=GRID, length=lengths, kernel=kernel, modes=modes)
    X = br.Inputs({"soil": field}).sample(4000, method="mc", seed=0).to_numpy()
    steps = np.abs(GRID[:, None] - GRID) / lengths
    distances = np.linalg.norm(steps, axis=2)
    expected = {
        "exponential": matern(0.5, distances),
        "separable": np.exp(-steps[..., 0]) * np.exp(-steps[..., 1]),
        "matern32": matern(1.5, distances),
        "matern52": matern(2.5, distances),
        "gaussian": stats.norm.pdf(distances) / stats.norm.pdf(0),
        "spherical": np.where(distances < 1, (1 - distances) ** 2 * (1 + distances / 2), 0),
    }
    np.testing.assert_allclose(np.corrcoef(np.log(X).T), expected[kernel], atol=0.06)
    assert min(stats.kstest(column, SOIL.cdf).pvalue for column in X.T) > 1e-4


def test_the_modes_are_the_leading_eigenvectors():
    places = np.linspace(0, 1, 400)
    inputs = br.Inputs({"f": br.field(stats.norm(), at=places, length=0.2, modes=6)})
    variances, vectors = np.linalg.eigh(np.exp(-np.abs(places[:, None] - places) / 0.2))
    shapes = inputs.coordinates.to_columns(np.eye(6), with_rest=False)
    expected = (vectors * np.sqrt(variances))[:, :-7:-1].T
    np.testing.assert_allclose(np.abs(shapes), np.abs(expected), atol=1e-4)


@pytest.mark.parametrize("modes", [3, None])
def test_two_fields_have_their_stated_correlation_at_each_place(modes):
    marginals = {"c": soil(modes=modes), "phi": soil(marginal=stats.expon(), modes=modes)}
    inputs = br.Inputs(marginals, {("c", "phi"): -0.5})
    X = inputs.sample(6000, method="mc", seed=0)
    found = [X[f"c_{k}"].corr(X[f"phi_{k}"]) for k in range(len(LINE))]
    np.testing.assert_allclose(found, -0.5, atol=0.04)
    assert inputs.correlation.loc["c", "phi"] == -0.5


@given(
    st.sampled_from([SOIL, stats.uniform(2, 3), stats.gumbel_r(5, 2), stats.beta(2, 5)]),
    st.sampled_from(["exponential", "gaussian"]),
    st.floats(0.1, 50),
    st.integers(1, 8),
)
def test_columns_give_back_the_point_that_they_came_from(marginal, kernel, length, modes):
    field = br.field(marginal, at=LINE, length=length, kernel=kernel, modes=modes)
    coordinates = br.Inputs({"f": field, "a": stats.norm()}).coordinates
    points = np.random.default_rng(0).standard_normal((5, len(coordinates)))
    table = coordinates.frame(points)
    np.testing.assert_allclose(as_points(table, coordinates), points, atol=1e-3)
    pd.testing.assert_frame_equal(coordinates.frame(points[:2]), table[:2], check_exact=True)


def test_fields_are_stored_and_pickled_whole():
    rows = pd.DataFrame({"air": np.arange(50.0)})
    inputs = br.Inputs(
        {"c": soil(modes=3), "a": stats.norm(), "phi": soil(modes=3)},
        {("c", "phi"): 0.3},
        samples=rows,
    )
    for copy in (restore_inputs(*describe_inputs(inputs)), pickle.loads(pickle.dumps(inputs))):
        pd.testing.assert_frame_equal(copy.sample(5, seed=0), inputs.sample(5, seed=0))
        assert repr(copy) == repr(inputs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: soil(at=np.zeros(20_000)), "past the limit of 12,000"),
        (lambda: soil(at=np.zeros((5, 4))), "one to three axes"),
        (lambda: soil(at=[0, np.nan]), "Place 1"),
        (lambda: soil(length=0), "length must be a positive number"),
        (lambda: soil(length=[1, 2]), "one for each of the 1 axes"),
        (lambda: soil(kernel="gauss"), "gaussian"),
        (lambda: soil(modes=22), "modes"),
        (lambda: soil(columns=["k"]), "a name for each of the 21 places"),
        (lambda: soil(marginal=stats.poisson(3)), "continuous distribution"),
        (lambda: soil(marginal=br.inferred(np.arange(1.0, 20), "normal")), "stated, continuous"),
        (lambda: br.Inputs({"s": soil(), "s_3": stats.norm()}), "Two inputs are named 's_3'"),
        (lambda: br.Inputs({"s": soil(), "a": SOIL}, {("s", "a"): 0.2}), "with another field"),
        (lambda: br.Inputs({"s": soil(), "t": soil(length=1)}, {("s", "t"): 0.2}), "same places"),
        (
            lambda: br.Inputs({"s": soil(), "a": br.conditional(lambda s: stats.norm(s))}),
            "'s' is a field",
        ),
        (
            lambda: as_points(-np.ones((1, 21)), br.Inputs({"s": soil()}).coordinates),
            "'s_0' is -1 in row 0, but its field lies from 0",
        ),
    ],
)
def test_bad_fields_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()
