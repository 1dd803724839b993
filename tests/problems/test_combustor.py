import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.problems import combustor, oscillating
from bayesrisk.problems.flame import Flame


def test_the_one_equation_solves_the_papers_four():
    flame, (factor, energy) = Flame.on_grid(12), (5e12, 4000.0)
    product = flame.solve(np.array([factor, energy]))
    made = np.array([9800, -2.016 / 18, -31.9 / 36, 1])[:, None] * product
    fields = (np.vstack([flame.unburnt, 0 * product]) + made).reshape(4, 24, 13)
    inlet = np.tile([[300.0], [0], [0], [0]], 13)
    inlet[:, 4:9] = [[950], [0.0282], [0.2259], [0]]
    padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), mode="reflect")
    padded[:, 0, 1:-1] = inlet
    behind, step = padded[:, :-2, 1:-1], 0.9 / 12
    around = behind + padded[:, 2:, 1:-1] + padded[:, 1:-1, 2:] + padded[:, 1:-1, :-2]
    transport = 2 * (around - 4 * fields) / step**2 - 50 * (fields - behind) / step
    heat, fuel, oxidiser, _ = fields
    density = 1.39e-3
    rate = (density * fuel / 2.016) ** 2 * (density * oxidiser / 31.9) * factor
    rate *= np.exp(-energy / (8.314 * heat)) / density
    sources = np.array([9800 * 2 * 18, -2 * 2.016, -31.9, 2 * 18])[:, None, None] * rate
    residual = np.abs(transport + sources).max(axis=(1, 2))
    assert (residual < 1e-6 * np.abs(sources).max(axis=(1, 2))).all()


def test_the_peak_temperature_runs_from_1102_to_2435_kelvin():
    corners = np.array([[5.5e11, 9.5e3], [1.5e13, 1.5e3]])
    peaks = 2000 + 100 * np.log(combustor.penalty(corners))
    assert peaks == pytest.approx([1102, 2435], abs=1)


@pytest.mark.slow
def test_more_modes_give_tighter_bounds_that_hold():
    risks = [combustor.reduced_model(k).cvar(0.95, pool=4096, seed=0) for k in (1, 2, 3, 4)]
    bounds = [risk.error_bound for risk in risks]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] < 1
    assert all(abs(risk.value - combustor.CVAR.value) < risk.error_bound for risk in risks)


@pytest.mark.slow
def test_importance_sampling_finds_the_reference():
    risk = br.mfis(combustor.reduced_model(4), combustor.penalty, 0.95, 40, seed=0)
    assert risk.value == pytest.approx(combustor.CVAR.value, rel=0.003)


@pytest.mark.slow
def test_the_references_and_correlations_of_the_two_input_functions():
    X = oscillating.inputs().sample(2**20, method="sobol", seed=0).to_numpy()
    dear = oscillating.rastrigin(X)
    assert br.sample_cvar(dear).value == pytest.approx(oscillating.RASTRIGIN_CVAR, rel=3e-4)
    cross = br.sample_cvar(oscillating.cross_in_tray(X)).value
    assert cross == pytest.approx(oscillating.CROSS_IN_TRAY_CVAR, rel=2e-3)
    correlations = [
        np.corrcoef(dear, f(X))[0, 1] for f in oscillating.LOW_FIDELITY_RASTRIGIN.values()
    ]
    assert correlations == pytest.approx([1, 1, 0.82, 0.82], abs=0.006)
