import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrisk.problems import hashin, laminate, t_joint
from bayesrisk.problems.cohesive import Adhesive

PLATE, JOINT = (problem.inputs().mean.to_numpy() for problem in (laminate, t_joint))
PLY = hashin.Ply(*PLATE[:9])


def test_the_holes_stress_concentration_is_lekhnitskiis():
    thicknesses, plate = np.array([3, 16]) * 0.144, laminate.Plate(30)
    strains, _ = plate.strains(PLY, thicknesses, np.zeros((2, 2, 30 * 41 - 30)))
    own = PLY.moduli(np.zeros(2))
    xx, yy, xy, shear = thicknesses @ [own, own[[1, 0, 2, 3]]]
    exact = 1 + np.sqrt(2 / yy * (np.sqrt(xx * yy) - xy + (xx * yy - xy**2) / (2 * shear)))
    found = ([xx, xy] @ strains[:2]).max() * laminate.WIDTH
    assert found == pytest.approx(exact, rel=0.03)  # his plate is infinite


@pytest.mark.parametrize(
    ("axis", "sign", "strength", "energy"),
    [(0, 1, 1020, 50), (0, -1, 620, 50), (1, 1, 40, 1), (1, -1, 140, 1)],
)
def test_each_mode_starts_at_its_strength_and_spends_its_energy(axis, sign, strength, energy):
    ply, width = hashin.Ply(*PLATE[:2], 0, *PLATE[3:9]), 0.3
    strains = np.zeros((3, 20_001))
    strains[axis] = sign * np.linspace(0, 2 * energy / strength / width, 20_001)
    stress = ply.moduli(ply.damage(strains, width))[axis] * strains[axis]
    assert np.abs(stress).max() == pytest.approx(strength, rel=0.005)
    assert width * np.trapezoid(stress, strains[axis]) == pytest.approx(energy, rel=0.005)


def test_the_ultimate_load_settles_with_the_mesh_and_the_steps():
    loads = [laminate.Plate(sectors).ultimate_load(PLATE) for sectors in (6, 12, 18, 24)]
    changes = np.abs(np.diff(loads)) / loads[2]
    assert changes[2] < 0.02 < changes[1] < changes[0]
    assert laminate.fine(PLATE[None])[0] == loads[2]
    assert laminate.Plate(6).ultimate_load(PLATE, 1.02, 8) == pytest.approx(loads[0], rel=0.005)


@given(st.floats(0, 1.5))
def test_the_adhesive_parts_when_the_modes_shares_sum_to_one(angle):
    adhesive = Adhesive(*np.array([[2e3, 2e3], [9, 9], [0.2, 0.2]])[..., None])
    direction = np.array([[np.cos(angle)], [np.sin(angle)]])
    gaps = direction * np.linspace(1e-9, 0.05, 2001)
    tractions, slopes, _ = adhesive.tractions(gaps, np.ones(2001))
    assert np.trapezoid(tractions, gaps).sum() == pytest.approx(0.2, rel=1e-3)
    along = np.einsum("ijn,j->in", slopes, direction[:, 0])[:, 900]
    np.testing.assert_allclose(along, (tractions[:, 901] - tractions[:, 900]) / 2.5e-5, atol=0.01)


def test_the_peel_stress_is_a_beams_and_settles_with_the_mesh():
    """A long crack grows under the moment that releases its energy: sqrt(3 E G / h) in stress."""
    stress = t_joint.fine(JOINT[None])[0]
    assert stress == pytest.approx(np.sqrt(3 * 92140 * 0.15 / t_joint.THICKNESS), rel=0.15)
    assert t_joint.Joint(60, 3).peel(JOINT)[1].max() == pytest.approx(stress, rel=0.01)


def test_the_peel_spends_the_fracture_energy():
    """A beam of length a has the compliance 8 a**3 / (E h**3), so load**2 * travel is constant."""
    loads, _ = t_joint.Joint(30, 2).peel(JOINT)
    rigidity = 92140 * t_joint.THICKNESS**3 / 12
    assert loads[-1] ** 2 * t_joint.OPENING == pytest.approx(
        2 / 3 * 0.15**1.5 * rigidity**0.5, rel=0.03
    )


def test_a_weave_turned_by_45_degrees():
    along = t_joint.section_moduli(np.array([9, 9, 4, 0, 0, 0, 2, 1, 1.0]), 45)[0, 0]
    assert along == pytest.approx(9 / 2 + 2)


@pytest.mark.parametrize(("problem", "count", "mean"), [(laminate, 28, 2800), (t_joint, 20, 200)])
def test_both_meshes_solve_the_papers_inputs(problem, count, mean):
    X = problem.inputs().sample(3, seed=0).to_numpy()
    assert X.shape[1] == count
    np.testing.assert_allclose([problem.coarse(X), problem.fine(X)], mean, rtol=0.25)
    assert mean < problem.CVAR.value < 1.4 * mean
