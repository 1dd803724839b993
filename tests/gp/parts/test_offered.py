"""What every part of the Kriging term must do. A new one is tested here once it is offered."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.packed import Packing, pack
from bayesrisk.gp.parts.base import Hyperparameter, OptionalPart, Stationary, log_normal
from bayesrisk.gp.parts.interaction import Interaction
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS


class FirstTwo(OptionalPart):
    """The simplest kind of part: a Gaussian process in the first two inputs."""

    name = "pair"

    @staticmethod
    def declare(dimension):
        return [
            Hyperparameter("pair_amplitude", log_normal(0.3, 1), "output"),
            Hyperparameter("pair_length", log_normal(2, 1), "input", coord="pair", size=2),
        ]

    @property
    def terms(self):
        return [Stationary("pair_amplitude", "pair_length", np.eye(self.dimension)[:, :2])]


@dataclass(frozen=True, eq=False)
class Strongest(OptionalPart):
    """A part that learns from a first fit: a Gaussian process in the input that matters most."""

    axis: np.ndarray

    name, log_odds, learned = "strongest", 1.0, ("axis",)

    @staticmethod
    def declare(dimension):
        return [
            Hyperparameter("size", log_normal(0.3, 1), "output"),
            Hyperparameter("reach", log_normal(0.3, 0.5), "input"),
        ]

    @staticmethod
    def learn(points, mean):
        return {"axis": np.eye(points.shape[1])[:, [np.abs(mean @ points).argmax()]]}

    @property
    def terms(self):
        return [Stationary("size", "reach", self.axis)]


OPTIONAL = [*OPTIONAL_PARTS.values(), FirstTwo, Strongest]


@pytest.fixture(params=[Interaction, *OPTIONAL])
def kind(request):
    return request.param


@pytest.fixture(params=KERNELS)
def gp(request, make_dense, kind):
    """With the one part as its Kriging term."""
    dense = make_dense(request.param, False)
    learned = kind.learn(dense.X, dense.y) if issubclass(kind, OptionalPart) else {}
    return replace(dense.gp, kriging_parts=[kind(KERNELS[request.param], 3, **learned)])


def test_the_packed_covariance_is_that_of_the_components(gp):
    [part], parameters = gp.kriging_parts, gp.named(np.linspace(-0.5, 0.5, gp.size))
    packed, _ = part.packed(Packing(len(gp.points)), gp.points)(parameters, False)
    dense = gp.kriging(parameters).stationary_covariance(gp.points, gp.points)
    np.testing.assert_allclose(packed, pack(dense), atol=1e-10)


@pytest.mark.parametrize("likelihood_of", [MarginalLikelihood, CompiledLikelihood])
def test_the_gradient_is_that_of_the_value(gp, likelihood_of):
    likelihood, at = likelihood_of(gp), np.linspace(0.5, -1, gp.size)
    steps = 1e-5 * np.eye(gp.size)
    differences = [(likelihood(at + h)[0] - likelihood(at - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(likelihood(at)[1], differences, atol=1e-6)


@pytest.mark.parametrize("part", OPTIONAL)
@pytest.mark.slow
def test_a_fit_that_has_the_part_is_labelled_and_saved_whole(part, quick, monkeypatch, tmp_path):
    monkeypatch.setitem(OPTIONAL_PARTS, part.name, part)
    monkeypatch.setattr(part, "log_odds", 1e3)
    inputs = br.Inputs({"fixed": 1.0, **dict.fromkeys("abc", br.normal(mean=0, sd=1))})
    X = inputs.sample(20, seed=0)
    model = br.DDGPCEKriging(inputs, degree=1, kernel="matern52")
    fit = quick(model, X, np.exp(0.3 * X.sum(axis=1)), draws=20)
    for declared in part.declare(3):
        assert fit.idata.posterior[declared.name].size == 20 * declared.size
        assert declared.name in fit.model.named_vars
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").predict(X + 0.1).equals(fit.predict(X + 0.1))


def test_offering_a_part_is_all_that_a_fit_needs(pair, quick, monkeypatch, tmp_path):
    def simulator(X):
        return 2 * X["b"] + 0.5 * np.sin(5 * X["b"]) + 0.3 * X["a"] * X["b"]

    monkeypatch.setitem(OPTIONAL_PARTS, Strongest.name, Strongest)
    model = br.DDGPCEKriging(pair, additive=False, ridge=False, priors={"size": 0.7})
    assert "reach ~ LogNormal(mu=-1.2, sigma=0.5) times the input's sd" in repr(model)
    X, new = pair.sample(50, seed=0), 0.7 * pair.sample(100, seed=1)
    fit = quick(model, X, simulator(X), draws=100)
    assert "kernel, strongest part, learned noise" in fit.description
    assert {"size", "reach"} <= set(fit.model.named_vars)
    np.testing.assert_allclose(fit.idata.posterior["size"], 0.7)
    np.testing.assert_allclose(fit.paths(50, seed=0)(new).mean(axis=0), simulator(new), atol=0.02)

    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").predict(new).equals(fit.predict(new))
    monkeypatch.delitem(OPTIONAL_PARTS, Strongest.name)
    with pytest.raises(br.InputError, match="strongest"):
        br.load(tmp_path / "fit.nc")
