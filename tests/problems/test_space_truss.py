import numpy as np
import pytest

from bayesrisk.problems import space_truss as truss


def test_displacements_agree_with_the_force_method():
    """Of all bar forces in equilibrium, the true ones have the least complementary energy."""
    areas = truss.inputs().sample(1, seed=0).to_numpy()
    equilibrium, flexibility = np.zeros((12, 3, 36)), np.zeros(36)
    for bar, (start, end) in enumerate(truss.BARS):
        span = truss.NODES[end] - truss.NODES[start]
        length = np.linalg.norm(span)
        equilibrium[end, :, bar], equilibrium[start, :, bar] = span / length, -span / length
        flexibility[bar] = length / (truss.MODULUS * areas[0, bar])
    load = np.zeros((12, 3))
    load[9, 2] = -truss.LOAD
    scaled = equilibrium[3:].reshape(27, 36) / np.sqrt(flexibility)
    least = np.linalg.lstsq(scaled, load[3:].ravel())[0]
    deflection = least @ least / truss.LOAD  # Castigliano's theorem
    assert -truss.displacements(areas)[0, 6, 2] == pytest.approx(deflection, rel=1e-10)
    assert truss.largest_displacement(areas)[0] == pytest.approx(deflection, rel=1e-10)


def test_the_inputs_are_the_papers():
    inputs = truss.inputs()
    assert len(inputs) == len({frozenset(bar) for bar in truss.BARS}) == 36
    np.testing.assert_allclose([inputs.mean, inputs.sd], [[30] * 36, [1.5] * 36])
    np.testing.assert_allclose(inputs.correlation, 0.5 + 0.5 * np.eye(36))


def test_the_bar_forces_balance_the_load():
    areas = truss.inputs().sample(1, seed=1).to_numpy()
    forces, unbalanced = (truss.stresses(areas) * areas)[0], np.zeros((12, 3))
    for force, (start, end) in zip(forces, truss.BARS, strict=True):
        span = truss.NODES[end] - truss.NODES[start]
        unbalanced[[start, end]] += np.outer([1, -1], force * span / np.linalg.norm(span))
    unbalanced[9, 2] -= truss.LOAD
    np.testing.assert_allclose(unbalanced[3:], 0, atol=1e-6)
    assert truss.largest_stress(areas)[0] == pytest.approx(np.abs(forces / areas).max())
