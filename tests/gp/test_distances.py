import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesrisk.gp.packed import MatrixStack, Packing, SquaredDistances, pack


@given(st.integers(2, 15), st.integers(1, 6), st.integers(-6, 6), st.integers(0, 99))
def test_both_forms_are_the_dense_squared_distances(n, d, power, seed):
    rng, packing = np.random.default_rng(seed), Packing(n)
    points, vector, weights = (
        rng.normal(size=(n, d)),
        rng.normal(size=n),
        rng.random(d) * 10.0**power,
    )
    dense, matrix = (points[:, None] - points).T ** 2, np.cov(rng.normal(size=(n, 3)))
    for structure in (
        SquaredDistances(packing, points),
        MatrixStack(packing, packing.distances(points, 2)),
    ):
        expected = pack(np.tensordot(weights, dense, 1))
        np.testing.assert_allclose(
            structure.weighted(weights), expected, atol=1e-13 * weights.sum()
        )
        expected = (dense * matrix).sum(axis=(1, 2)) / 2
        np.testing.assert_allclose(structure.dot(pack(matrix)), expected, atol=1e-11)
        np.testing.assert_allclose(
            structure.times(pack(matrix), vector), dense * matrix @ vector, atol=1e-11
        )
