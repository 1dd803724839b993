"""The explicit model against the fast one, and against dense references."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import ancestors, pymc
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.explicit.model import explicit_model
from bayesrisk.fits.pymc_model import Built, Unsampled, build_model
from bayesrisk.gp.parts.additive import Additive
from bayesrisk.gp.parts.ridge import Ridge
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.structure import ModelStructure, NoiseModel, part_on

INPUTS = br.Inputs(
    {
        "a": br.lognormal(mean=3, sd=1),
        "b": br.normal(mean=0, sd=20),
        "c": br.uniform(lower=1, upper=2),
    },
    {("a", "b"): 0.4},
)
X = INPUTS.sample(14, seed=0)
Y = 50 + 7 * X["a"] ** 2 / X["c"] + 30 * np.sin(X["b"] / 15)
DIRECTIONS = np.array([[0.8, 0.1], [0.5, -0.7], [-0.3, 0.6]])


@pytest.fixture(autouse=True)
def _no_compiler():
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def structure_of(kernel="matern52", parts=(), sds=None, basis=None, **options):
    expansion = build_expansion(INPUTS, 2, 2, **(basis or {}))
    learned = {Additive: {}, Ridge: {"directions": DIRECTIONS}}
    optional = [part_on(expansion, kind, kernel, **learned[kind]) for kind in parts]
    runs = read_runs(INPUTS, X, Y, sds)
    return ModelStructure(runs, expansion, kernel, optional_parts=optional, **options)


STRUCTURES = {
    "polynomial": lambda: structure_of(None),
    "warped polynomial": lambda: structure_of(None, is_warped=True),
    **{
        kernel: lambda kernel=kernel: structure_of(kernel, [Additive, Ridge])
        for kernel in ("gaussian", "matern52", "matern32", "exponential")
    },
    "logarithms": lambda: structure_of(basis={"logs": True}),
    "leading inputs": lambda: structure_of(parts=[Additive], basis={"leading": (0, 1)}),
    "warp and stated noise": lambda: structure_of(sds=np.linspace(0, 3, 14), is_warped=True),
    "heteroscedastic": lambda: structure_of(noise=NoiseModel(axes=DIRECTIONS[:, :1])),
    "outlier": lambda: structure_of(noise=NoiseModel(outlier_variances=4.0 * (np.arange(14) == 3))),
    "subset": lambda: structure_of(subset=np.arange(2, 12)),
    "fixed": lambda: structure_of(overrides={"length_scale": np.array([1.0, 2, 3])}),
}


def point_of(model, rng, scale):
    """Values of a model's free variables, with a noise at which rounding does not matter."""
    point = {}
    for rv in model.free_RVs:
        draw = pymc().draw(rv, random_seed=rng)
        point[rv.name] = 0.2 * scale if rv.name.split("_")[0] == "noise" and not rv.ndim else draw
    return point


def density_of(model):
    """The model's log density, as a function of its variables' own values by name."""
    from pymc.model.transform.conditioning import remove_value_transforms

    plain = remove_value_transforms(model)
    function = plain.compile_logp()
    return lambda point: float(function({rv.name: point[rv.name] for rv in plain.free_RVs}))


def integrated(density, point, names, step):
    """A log `density`, with the variables `names`, in which it is quadratic, integrated out."""
    sizes = [len(point[name]) for name in names]
    unit = step * np.eye(sum(sizes))

    def at(move):
        moves = np.split(move, np.cumsum(sizes)[:-1])
        return density(point | {n: point[n] + m for n, m in zip(names, moves, strict=True)})

    middle = at(0 * unit[0])
    ahead, behind = (np.array([at(sign * each) for each in unit]) for sign in (1, -1))
    precision = np.empty(unit.shape)
    for i, j in zip(*np.triu_indices(len(unit)), strict=True):
        precision[i, j] = precision[j, i] = ahead[i] + ahead[j] - middle - at(unit[i] + unit[j])
    slope = (ahead - behind) / 2
    volume = len(unit) * np.log(2 * np.pi * step**2) - np.linalg.slogdet(precision)[1]
    return middle + (slope @ np.linalg.solve(precision, slope) + volume) / 2


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_explicit_and_the_fast_model_have_one_marginal_density(name):
    fidelities = [Unsampled(STRUCTURES[name](), (), ())]
    explicit, fast = explicit_model(fidelities), build_model(fidelities)
    of_explicit, of_fast = density_of(explicit), density_of(fast)
    point = point_of(explicit, np.random.default_rng(0), Y.std())
    for sign in (1, -1) if "warp" in name else (1,):
        point |= {key: sign * value for key, value in point.items() if key.startswith("warp")}
        marginal = integrated(of_explicit, point, ["coefficients"], Y.std())
        assert marginal == pytest.approx(of_fast(point), abs=1e-6)


def test_the_density_has_only_pytensors_own_operations_and_a_gradient_with_no_warp():
    model = explicit_model([Unsampled(STRUCTURES["warp and stated noise"](), (), ())])
    operations = {type(each.owner.op) for each in ancestors([model.logp()], ()) if each.owner}
    assert {each.__module__.split(".")[0] for each in operations} <= {"pytensor", "pymc"}
    start = model.initial_point()
    assert start["warp_bend"] == start["warp_ends"] == start["warp_power"] == 0
    density = model.compile_logp()
    for name in ("warp_bend", "warp_ends"):
        rise = density(start | {name: 1e-4}) - density(start | {name: -1e-4})
        assert model.compile_dlogp([model[name]])(start) == pytest.approx(rise / 2e-4, rel=1e-3)


def test_both_models_replicate_warped_runs_alike():
    pm = pymc()
    fixed = {"warp_bend": 1.5, "warp_ends": -0.4, "warp_power": 0.2, "noise": 3.0}
    structure = structure_of(is_warped=True, overrides={k: np.array([x]) for k, x in fixed.items()})
    draws = [
        pm.draw(build([Unsampled(structure, (), ())])["y"], 300, random_seed=seed)
        for seed, build in enumerate((explicit_model, build_model))
    ]
    assert stats.ks_2samp(draws[0][:, 3], draws[1][:, 3]).pvalue > 0.01


@pytest.mark.parametrize("rho_degree", [0, 1])
def test_joint_cokriging_is_one_normal_distribution_of_all_the_runs(pair, wavy, rho_degree):
    low, high = pair.sample(11, seed=0).to_numpy(), pair.sample(7, seed=1).to_numpy()
    options = {"degree": 0, "kernel": "gaussian", "additive": False, "ridge": False}
    own = br.DDGPCEKriging(pair, flexible=False, **options)
    outputs = [wavy(low), 30 * wavy(high) + high[:, 0]]
    levels = list(zip([low, high], outputs, strict=True))
    model = br.CoKriging(pair, model=own, rho_degree=rho_degree).build(levels, explicit=True)
    point = point_of(model, np.random.default_rng(1), 1.0)
    new = np.array([[0.3, -1.0], [1.5, 0.2]])
    points = np.vstack([low, high, new])

    def kriging(number):
        scaled = points / point[f"length_scale_{number}"]
        distances = ((scaled[:, None] - scaled) ** 2).sum(axis=2)
        return point[f"amplitude_{number}"] ** 2 * np.exp(-distances / 2)

    link = Built.of(model).fidelities[1].structure.link
    is_high = np.arange(20) >= 11
    rho = np.where(is_high, link.basis(points) @ np.atleast_1d(point["rho_1"]), 1)
    centre = outputs[0].mean() + outputs[0].std() * link.centre
    mean = rho * point["coefficients_0"] + is_high * (point["coefficients_1"] - rho * centre)
    covariance = np.outer(rho, rho) * kriging(0) + np.outer(is_high, is_high) * kriging(1)
    covariance += np.diag(np.where(is_high, point["noise_1"], point["noise_0"]) ** 2)
    observed = np.concatenate(outputs)
    expected = stats.multivariate_normal(mean[:18], covariance[:18, :18]).logpdf(observed)
    of_runs = pymc().model.transform.conditioning.remove_value_transforms(model)
    density = of_runs.compile_logp(of_runs.observed_RVs)(point)
    assert density == pytest.approx(expected, rel=1e-6)

    values = {model[name]: x for name, x in point.items()}
    values |= {model[f"y_{number}"]: y for number, y in enumerate(outputs)}
    moments = [
        x.eval(values, on_unused_input="ignore") for x in br.process_of(model).expression(new)
    ]
    weights = np.linalg.solve(covariance[:18, :18], covariance[:18, 18:])
    np.testing.assert_allclose(moments[0], mean[18:] + (observed - mean[:18]) @ weights, 1e-6)
    left = covariance[18:, 18:] - covariance[18:, :18] @ weights
    np.testing.assert_allclose(moments[1], left, 1e-5)


def test_a_fidelity_that_lacks_an_input_ignores_it():
    structure = structure_of(parts=[Ridge], basis={"without": (1,)})
    structure = replace(structure, runs=replace(structure.runs, lacking=(1,)))
    fidelities = [Unsampled(structure, (), ())]
    explicit = explicit_model(fidelities)
    point = point_of(explicit, np.random.default_rng(0), Y.std())
    marginal = integrated(density_of(explicit), point, ["coefficients"], Y.std())
    assert marginal == pytest.approx(density_of(build_model(fidelities))(point), abs=1e-6)


def test_a_warped_process_passes_through_its_runs_in_the_outputs_units():
    model = explicit_model([Unsampled(structure_of(is_warped=True), (), ())])
    point = point_of(model, np.random.default_rng(0), 1e-6)
    values = {model[name]: x for name, x in point.items()} | {model["y"]: Y.to_numpy()}
    mean, _ = br.process_of(model).expression(X[:4])
    np.testing.assert_allclose(mean.eval(values), Y[:4], rtol=1e-4)
