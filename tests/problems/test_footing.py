import numpy as np
import pytest

from bayesrisk.problems import footing


def test_on_even_soil_it_settles_as_a_beam_on_an_elastic_foundation():
    """Under a point load, a long beam on springs `k` settles by `P b / 2 k` (Hetenyi, 1946)."""
    stiff = np.append(np.full(31, 10.0), [0, 1000, 0])
    decay = (1e5 / 4 / 9e5) ** 0.25
    left, middle, right = footing.settlements([stiff])[0]
    assert middle == pytest.approx(1000 * 1000 * decay / 2e5, rel=1e-3)
    assert left == pytest.approx(right)


def test_soil_that_has_yielded_all_over_has_a_fifth_of_its_stiffness():
    def settlement(soil, load):
        return footing.settlements([np.append(np.full(31, soil), [load] * 3)])[0]

    rise = settlement(0.1, 3000) - settlement(0.1, 2000)
    np.testing.assert_allclose(rise, 100 * settlement(0.02, 10), rtol=1e-6)
