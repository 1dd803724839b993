import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesrisk.gp.distances import MatrixStack, SquaredDistances
from bayesrisk.gp.packed import Packing, pack


@given(st.integers(2, 15), st.integers(1, 6), st.integers(-6, 6), st.integers(0, 99))
def test_both_forms_are_the_dense_squared_distances(n, d, power, seed):
    rng, packing = np.random.default_rng(seed), Packing(n)
    points, vector, weights = (
        rng.normal(size=(n, d)),
        rng.normal(size=n),
        rng.random(d) * 10.0**power,
    )
    dense, matrix = (points[:, None] - points).T ** 2, np.cov(rng.normal(size=(n, 3)))
    for form in (
        SquaredDistances(packing, points),
        MatrixStack(packing, packing.distances(points, 2)),
    ):
        expected = pack(np.tensordot(weights, dense, 1))
        np.testing.assert_allclose(form.weighted(weights), expected, atol=1e-13 * weights.sum())
        expected = (dense * matrix).sum(axis=(1, 2)) / 2
        np.testing.assert_allclose(form.dot(pack(matrix)), expected, atol=1e-11)
        np.testing.assert_allclose(
            form.times(pack(matrix), vector), dense * matrix @ vector, atol=1e-11
        )
