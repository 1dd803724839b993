"""Files of fit format 3: one for each kind of posterior, and of inputs, that can be saved."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk._compat import pymc

FIXTURES = Path(__file__).parent.parent / "fixtures"
THEN = json.loads((FIXTURES / "posteriors-format-3.json").read_text())
OF_INPUTS = json.loads((FIXTURES / "inputs-format-3.json").read_text())
MORE = json.loads((FIXTURES / "more-posteriors-format-3.json").read_text())
X = pd.DataFrame(THEN["X"])


def margin(y):
    return y["strength"] - y["stress"]


def line_through(runs):
    pm = pymc()
    with pm.Model() as model:
        c = pm.Normal("c", sigma=5, shape=3)
        f = pm.Deterministic("f", c[0] + pm.Data("X", np.array(runs["X"])) @ c[1:])
        pm.Normal("y", f, 0.1, observed=runs["y"])
    return model


def opened(kind, path):
    """What the file holds, and the posterior of one output from it."""
    if kind == "combined":
        whole = br.load(path, function=margin)
    elif kind == "own-model":
        whole = br.load(path, model=line_through(THEN["runs"]))
    else:
        whole = br.load(path)
    if kind == "outputs":
        return whole, whole["stress"]
    return whole, whole.peak() if kind == "curve" else whole


@pytest.mark.slow
@pytest.mark.parametrize("kind", THEN["posteriors"])
def test_it_opens_predicts_what_it_did_and_saves_again(kind, tmp_path):
    then = THEN["posteriors"][kind]
    whole, posterior = opened(kind, FIXTURES / f"{kind}-format-3.nc")
    predicted = posterior.predict(X)
    expected = [then["mean"], then["sd"]]
    np.testing.assert_allclose(predicted[["mean", "sd"]].T, expected, rtol=1e-5, atol=1e-6)
    assert [finding.code for finding in posterior.findings] == then["codes"]
    assert br.cvar(posterior, draws=200, seed=0).value == pytest.approx(then["cvar"], rel=0.02)

    whole.save(tmp_path / "again.nc")
    _, again = opened(kind, tmp_path / "again.nc")
    pd.testing.assert_frame_equal(again.predict(X), predicted)


@pytest.mark.slow
@pytest.mark.parametrize("file", OF_INPUTS)
def test_a_fit_keeps_its_inputs_and_its_runs(file):
    then = OF_INPUTS[file]
    fit = br.load(FIXTURES / file)
    predicted = fit.predict(then["X"])
    expected = [then["mean"], then["sd"]]
    np.testing.assert_allclose(predicted[["mean", "sd"]].T, expected, rtol=1e-5, atol=1e-6)
    assert fit.points.iloc[0].tolist() == then["first run"]
    assert br.cvar(fit, 0.95, draws=400, seed=0).value == pytest.approx(then["cvar"], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MORE["posteriors"])
def test_collapse_meshes_and_a_blend_keep_their_probabilities(kind):
    then = MORE["posteriors"][kind]
    posterior = br.load(FIXTURES / f"{kind}-format-3.nc")
    predicted = posterior.predict(MORE["X"])
    # A converged posterior's moments, and the edge of collapse, are drawn again on loading.
    errors = np.abs(predicted["mean"] - then["predicted"]["mean"])
    assert (errors <= 0.25 * np.array(then["predicted"]["sd"]) + 1e-6).all()
    assert [finding.code for finding in posterior.findings] == then["codes"]
    assert posterior.collapsed.index.tolist() == then["collapsed"]
    chance = br.exceedance(posterior, 4.8, draws=400, seed=0)
    assert chance.value == pytest.approx(then["exceeding 4.8"], rel=0.02)
