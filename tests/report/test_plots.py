"""What each plot draws, against closed forms, on y = a + 2 b."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import bayesrisk as br

matplotlib.use("agg")
OUTPUT = stats.norm(0, 5**0.5)


def plane(X):
    return np.asarray(X) @ [1, 2]


@pytest.fixture(scope="module")
def fit(pair, quick):
    X = pair.sample(30, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, plane(X))


@pytest.fixture
def ax():
    """Whatever is drawn on it must render, with both axes labelled and all of it in the figure."""
    figure = Figure((5.2, 3.7), layout="constrained")
    yield (axes := figure.add_subplot())
    figure.draw_without_rendering()
    assert axes.get_xlabel()
    assert axes.get_ylabel()
    drawn = axes.get_tightbbox()
    assert figure.bbox.padded(1).contains(*drawn.min)
    assert figure.bbox.padded(1).contains(*drawn.max)


def line(ax, start):
    [found] = [own for own in ax.lines if own.get_label().startswith(start)]
    return found.get_xydata().T


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("kind", ["fit", "reduced", "sample"])
def test_the_distribution_is_the_normal(pair, fit, ax, kind, tail):
    sample = plane(pair.sample(2**16, method="sobol", seed=0))
    source = {"fit": fit, "reduced": br.ReducedModel(pair, plane, 0.3), "sample": sample}[kind]
    risk = br.sample_cvar(sample, 0.95, tail=tail)
    assert br.plot.distribution(source, risk, seed=0, ax=ax) is ax
    values, shares = line(ax, "estimate")
    exact = OUTPUT.isf(shares) if tail == "upper" else OUTPUT.ppf(shares)
    errors = np.abs(values - exact)
    assert errors.max() < 0.15
    assert kind == "reduced" or errors[shares < 0.3].max() < 0.03
    assert shares.min() < 0.01
    assert line(ax, "CVaR")[0, 0] == risk.value


def test_the_posterior_shows_what_runs_would_leave(pair, quick, ax):
    X = pair.sample(30, seed=0)
    noisy = plane(X) + np.random.default_rng(0).normal(size=30)
    risk = br.cvar(quick(br.DDGPCE(pair, degree=1), X, noisy), scatter=False, pool=2**14, seed=0)
    br.plot.posterior(risk, ax=ax)
    assert line(ax, "95% interval")[0].tolist() == [risk.lower, risk.upper]
    left = np.ptp(line(ax, "with unlimited runs")[0])
    # Exact runs leave only the pool's error, which is what the green bar foretold.
    exact = br.cvar(quick(br.DDGPCE(pair, degree=1), X, plane(X)), pool=2**14, seed=0)
    assert left == pytest.approx(exact.upper - exact.lower, rel=0.5)
    assert exact.reducible < 0.1 < 0.9 < risk.reducible


@pytest.mark.parametrize("errors", [False, True])
def test_leave_one_out_marks_the_misses(pair, quick, ax, errors):
    X = pair.sample(30, seed=0)
    y = plane(X) + 5 * (np.arange(30) == 7)
    br.plot.leave_one_out(quick(br.DDGPCE(pair, degree=1), X, y), errors=errors, ax=ax)
    inside, outside = (bars.lines[0].get_xydata() for bars in ax.containers)
    assert len(inside) == 29
    np.testing.assert_allclose(outside, [[y[7], -5 + (not errors) * y[7]]], atol=0.1)


def test_leave_one_out_has_logarithmic_axes_for_orders_of_magnitude(pair, quick, ax):
    X = pair.sample(20, seed=0)
    br.plot.leave_one_out(quick(br.DDGPCE(pair, degree=1), X, np.exp(2 * X["a"])), ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_the_drivers_are_ranked_and_their_names_stay_text(quick, ax):
    names = [r"$\frac$", "x\ny", "long " * 30]
    inputs = br.Inputs(dict.fromkeys(names, br.normal(mean=0, sd=1)))
    X = inputs.sample(20, seed=0)
    indices = br.sobol(quick(br.DDGPCE(inputs, degree=1), X, X @ [2, 3, 1]), draws=50, seed=0)
    br.plot.drivers(indices, ax=ax)
    np.testing.assert_allclose(line(ax, "total")[0], np.array([9, 4, 1]) / 14, atol=1e-3)
    assert [text.get_text() for text in ax.get_yticklabels()][:2] == ["x y", r"\$\frac\$"]


def test_no_names_overlap_at_36_inputs(quick):
    inputs = br.Inputs({f"area {k}": br.normal(mean=0, sd=1) for k in range(36)})
    X = inputs.sample(60, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, X @ np.arange(36))
    ax = br.plot.drivers(br.sobol(fit, draws=50, seed=0))
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
    pyplot.close(ax.figure)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 36


@pytest.mark.parametrize("model", [br.CoKriging, br.BiFidelity])
@pytest.mark.slow
def test_worth_has_the_slope_rho(pair, ax, model):
    X0, X1 = pair.sample_nested([20, 10], seed=0)
    X1.index = [0] * 10
    levels = [(X0, plane(X0)), (X1, np.append(np.nan, 3 * plane(X1)[1:] + 1))]
    model = model(pair, model=br.DDGPCE(pair, degree=1))
    br.plot.worth(model.fit(levels, inference="laplace", progressbar=False, seed=0), ax=ax)
    for cheap, dear in (line(ax, "runs"), line(ax, "slope")):
        np.testing.assert_allclose(dear, 3 * cheap + 1, atol=0.02)


@pytest.mark.parametrize("names", [None, "a"])
def test_the_region_holds_the_high_runs(fit, ax, names):
    X = np.array([[3, 3], [0, 0], [-1, 2]])
    br.plot.region(br.risk_region(fit, 0.95, pool=2**14, seed=0), X, names=names, seed=0, ax=ax)
    points = line(ax, "risk region")
    outputs = points[1] if names else points.T @ [2, 1]  # b matters more, and comes first
    assert outputs.min() == pytest.approx(OUTPUT.ppf(0.95), abs=0.05)
    np.testing.assert_allclose(line(ax, "1 runs inside").T, [[3, 9 if names else 3]], atol=1e-3)


def test_the_history(pair, ax):
    options = {"model": br.DDGPCE(pair, degree=1), "inference": "laplace", "progressbar": False}
    risk = br.adaptive_cvar(
        plane, pair, budget=14, initial=10, batch=4, sampler={"draws": 30}, seed=0, **options
    )
    assert risk.fit.idata["posterior"].sizes["draw"] == 30
    costs, values = br.plot.history(risk, ax=ax).containers[0].lines[0].get_xydata().T
    assert (costs.tolist(), values[-1]) == ([10, 14], risk.value)


def test_the_decay(pair, ax):
    pce = br.MultiFidelityPCE(pair, level=2, offset=1)
    X0, X1 = pce.points
    projection = pce.project([(X0, plane(X0)), (X1, plane(X1) + 0.5 * X1["a"])])
    br.plot.decay(br.coefficient_decay(projection), ax=ax)
    expected = {"low fidelity": [2, 1], "high fidelity": [2, 1.5], "correction": [0.5]}
    for kind, sizes in expected.items():
        np.testing.assert_allclose(line(ax, kind)[1], sizes)


@pytest.mark.parametrize("names", [None, ["x"]])
def test_the_surface_has_its_limit_through_the_optimum(pair, ax, names):
    fidelity = br.Fidelity(lambda X: X[:, 2] - X[:, 0] - 2 * X[:, 1], designs=10, level=1)
    options = {"inference": "laplace", "progressbar": False, "warp": False, "seed": 0}
    surface = br.risk_surface([fidelity], pair, {"x": (0, 2), "y": (0, 1)}, 0, **options)
    best = surface.optimize(lambda designs: (designs**2).sum(axis=1), limit=-2)
    br.plot.surface(best, limit=-2, names=names, ax=ax)
    np.testing.assert_allclose(line(ax, "optimum").T, [[0.4, -2 if names else 0.8]], atol=0.02)
    if names:
        x, risk = line(ax, "estimate")
        np.testing.assert_allclose(risk, -x - 1.6, atol=0.03)
    else:
        np.testing.assert_allclose(plane(ax.collections[1].get_paths()[0].vertices), 2, atol=0.01)


def test_wrong_arguments_say_what_is_wanted(fit):
    for name in set(br.plot.__all__) - {"distribution", "limit_state", "field"}:
        with pytest.raises(br.InputError, match="must be .*, not str"):
            getattr(br.plot, name)("fit.nc")
    with pytest.raises(br.InputError, match="must be .*, not str"):
        br.plot.limit_state(fit, "0.01")
    with pytest.raises(br.InputError, match="must be .*, not str"):
        br.plot.field(fit, "0.01")
    with pytest.raises(br.InputError, match="no random field"):
        br.plot.field(fit, br.cvar(fit, draws=20, seed=0))
    with pytest.raises(br.InputError, match="has one fidelity"):
        br.plot.worth(fit)
    with pytest.raises(br.InputError, match="ax must be Matplotlib axes"):
        br.plot.leave_one_out(fit, ax=Figure())
    with pytest.raises(br.InputError, match="Did you mean 'a'"):
        br.plot.region(br.risk_region(fit, pool=2**14, seed=0), names=["A"])


def test_a_model_prints_as_its_call(pair):
    assert (
        repr(br.BiFidelity(pair, map_degree=2)) == "BiFidelity(2 inputs, model=None, map_degree=2)"
    )


def test_a_result_prints_as_text_in_a_notebook():
    risk = br.sample_cvar(np.arange(12_000.0) * 10, level=0.5)
    assert "90000 (95% interval 89300 to 90700)" in risk._repr_html_()
    inputs = br.Inputs({"<b>": br.normal(mean=0, sd=1)})
    X = inputs.sample(12, seed=0)
    fit = br.DDGPCE(inputs, degree=1).fit(X, X["<b>"], inference="laplace", progressbar=False)
    assert "&lt;b&gt;" in br.sobol(fit, draws=20)._repr_html_()
