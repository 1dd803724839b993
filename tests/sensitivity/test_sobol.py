"""`sobol` and `tail_sobol` against closed forms."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import arviz
from bayesrisk.problems import fidelities

LIGHT = {"draws": 100, "effort": 0.25, "seed": 0}


class Known:
    """A posterior that is sure of a function; it is no surrogate at all."""

    findings, extrapolates, stated_noise = (), True, 0.0
    points = failed = pd.DataFrame()
    leave_one_out = pd.DataFrame({"observed": [], "mean": []})

    def __init__(self, inputs, function, screen=None):
        self.inputs, self.function, self.screen = inputs, function, screen or function
        self.levels = [self]

    def predict(self, X, draws=1):
        return pd.DataFrame({"mean": self.screen(X), "sd": 0.0})

    def paths(self, count, seed=None):
        function = self.function

        class Paths:
            polynomial, scatter_is_real = None, False

            def __len__(self):
                return count

            def __call__(self, X):
                return np.tile(function(X), (count, 1))

            def scatter(self, X):
                return np.zeros((count, 1))

        return Paths()


def normals(correlation):
    names = [f"x{i + 1}" for i in range(len(correlation))]
    return br.Inputs(dict.fromkeys(names, br.normal(mean=0, sd=1)), np.array(correlation))


def indices_of(closed, groups):
    """First, total and Shapley, from the share that each set of inputs explains."""
    count, every = len(groups), set(range(len(groups)))

    def share(chosen):
        return closed([i for g in chosen for i in groups[g]]) if chosen else 0

    shapley = [
        sum(
            (share({*s, g}) - share(s)) / (count * math.comb(count - 1, size))
            for size in range(count)
            for s in itertools.combinations(every - {g}, size)
        )
        for g in every
    ]
    return [share({g}) for g in every], [1 - share(every - {g}) for g in every], shapley


def explained(slopes, correlation):
    """Of a linear function of normal inputs."""
    covariances = np.array(correlation) @ slopes

    def closed(u):
        block = np.array(correlation)[np.ix_(u, u)]
        return covariances[u] @ np.linalg.solve(block, covariances[u]) / (covariances @ slopes)

    return closed


def assert_near(indices, expected, tolerance):
    for table, values in zip(
        (indices.first, indices.total, indices.shapley), expected, strict=True
    ):
        assert table["value"].tolist() == pytest.approx(values, abs=tolerance)


@pytest.mark.parametrize("model", [br.DDGPCE, br.DDGPCEKriging])
def test_a_large_offset_changes_nothing(pair, quick, model):
    X = pair.sample(20, seed=0)
    indices = br.sobol(quick(model(pair), X, 1e6 + X["a"] + 2 * X["b"]), **LIGHT)
    assert indices.exact == (model is br.DDGPCE)
    assert_near(indices, [[0.2, 0.8]] * 3, 1e-3)
    assert (indices.mean["value"] - 1e6, indices.variance["value"]) == pytest.approx(
        (0, 5), abs=0.01
    )


def test_dependent_inputs_do_not_get_squared_coefficients(quick):
    inputs = normals([[1, 0.5], [0.5, 1]])
    X = inputs.sample(20, seed=0)
    indices = br.sobol(quick(br.DDGPCE(inputs), X, X.sum(axis=1)), **LIGHT)
    assert_near(indices, [[0.75] * 2, [0.25] * 2, [0.5] * 2], 2e-3)
    assert indices.interaction.empty
    assert "interaction" not in indices.draws  # ArviZ cannot plot an empty variable


def test_three_correlated_normal_inputs(quick):
    correlation, slopes = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]], np.array([1, -0.5, 2])
    X = normals(correlation).sample(25, seed=0)
    indices = br.sobol(quick(br.DDGPCEKriging(normals(correlation)), X, X @ slopes), **LIGHT)
    assert_near(indices, indices_of(explained(slopes, correlation), [[0], [1], [2]]), 3e-3)


@settings(max_examples=10)
@given(st.integers(1, 8), st.integers(0, 1000))
def test_any_linear_function_of_correlated_normals(dimension, seed):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=dimension)
    correlation = np.atleast_2d(np.corrcoef(rng.normal(size=(dimension, 3 * dimension + 2))))
    groups = [[i] for i in range(dimension)]
    options = {}
    if dimension > 2:
        options["groups"], groups = {"g": ["x1", "x3"]}, [[0, 2], [1], *groups[3:]]
    indices = br.sobol(Known(normals(correlation), lambda X: X @ slopes), **LIGHT, **options)
    assert_near(indices, indices_of(explained(slopes, correlation), groups), 0.025)
    assert indices.draws["shapley"].sum("input").values == pytest.approx(1, abs=0.02)


def test_the_interval_carries_the_sampling_error_even_when_the_mean_misleads():
    inputs, (cheap, *_, ishigami) = fidelities.ishigami()
    variance = 49 / 8 + np.pi**4 / 50 + np.pi**8 / 1800 + 0.5
    both = 8 * np.pi**8 / 22500 / variance
    exact = [1 - both - 49 / 8 / variance, 49 / 8 / variance, both, both, 3.5, variance]
    held, widths = [], []
    for seed in range(20):
        s = br.sobol(Known(inputs, ishigami, cheap), draws=300, effort=0.06, seed=seed)
        rows = [s.first.iloc[0], s.total.iloc[1], s.total.iloc[2], s.interaction.loc["x1", "x3"]]
        table = pd.DataFrame([*rows, s.mean, s.variance])
        held.append((table["lower"] < exact) & (exact < table["upper"]))
        widths.append((table["upper"] - table["lower"]).iloc[:4])
    assert np.mean(held) > 0.88
    assert np.median(widths) < 0.08


def test_the_kriging_term_counts(pair, wavy, quick):
    X = pair.sample(40, seed=0)
    indices = br.sobol(quick(br.DDGPCEKriging(pair, degree=1), X, wavy(X)), **LIGHT)
    parts = np.array([4, (1 - np.exp(-4.5)) / 2, 0.09])
    a, b, both = parts / parts.sum()
    assert_near(indices, [[a, b], [a + both, b + both], [a + both / 2, b + both / 2]], 4e-3)
    assert indices.interaction.loc["a", "b"]["value"] == pytest.approx(both, abs=2e-3)
    assert len(arviz().summary(indices.idata, var_names=["total"], kind="stats")) == 2


def test_exact_groups_and_interactions(quick):
    inputs = br.Inputs({**dict.fromkeys("abc", br.normal(mean=0, sd=1)), "k": 2.0})
    a, b, c, _ = (X := inputs.sample(50, seed=0)).to_numpy().T
    fit = quick(br.DDGPCE(inputs, interaction=3, degree=3), X, a + 2 * a * b + 2 * c + a * b * c)
    indices = br.sobol(fit, groups={"ab": ["b", "a"]}, seed=0)
    assert indices.first.index.tolist() == ["ab", "c", "k"]
    assert_near(indices, [[0.5, 0.4, 0], [0.6, 0.5, 0], [0.55, 0.45, 0]], 1e-3)
    pairs = br.sobol(fit, seed=0).interaction["value"]
    assert pairs[pairs > 1e-3].to_dict() == pytest.approx({("a", "b"): 0.4}, abs=1e-3)


@pytest.mark.parametrize("model", [br.CoKriging, br.BiFidelity])
@pytest.mark.slow
def test_several_fidelities(pair, model):
    cheap, dear = pair.sample_nested([20, 10], seed=0)
    levels = [(cheap, cheap @ [1, 2]), (dear, 3 * (dear @ [1, 2]) + 1)]
    fit = model(pair).fit(levels, inference="laplace", progressbar=False, seed=0)
    assert_near(br.sobol(fit, **LIGHT), [[0.2, 0.8]] * 3, 3e-3)


def test_variation_that_the_fit_takes_for_noise_widens_the_intervals(pair, quick):
    X = pair.sample(200, seed=0)
    fit = quick(br.DDGPCE(pair, degree=1), X, X["a"] + np.sin(300 * X["b"]))
    total = br.sobol(fit, seed=0).total
    assert total.loc["b", "lower"] < 0.02 < 0.28 < total.loc["b", "upper"] < 0.45


@pytest.mark.finds("heavy-tailed-output")
def test_an_output_too_heavy_tailed_to_sample_is_flagged(pair):
    for slope, reliable in ((0.4, True), (2, False)):
        indices = br.sobol(Known(pair, lambda X, k=slope: 1e6 * np.exp(X @ [k, 0.3])), **LIGHT)
        assert indices.reliable == reliable
        assert np.isfinite(indices.shapley).all(axis=None)


@pytest.mark.finds("plateau")
def test_a_tail_on_a_plateau_is_flagged(pair, quick):
    X = pair.sample(40, seed=0)
    fit = quick(br.DDGPCEKriging(pair), X, np.minimum(X @ [1, 0.5], 1.2))
    assert any("lies on a plateau" in text for text in br.tail_sobol(fit, **LIGHT).warnings)


@pytest.mark.finds("no-variance")
def test_a_constant_output_has_no_variance_to_share_out(pair, quick):
    fit = quick(br.DDGPCEKriging(pair), pair.sample(15, seed=0), np.full(15, 3.0))
    for indices in (br.sobol(fit, **LIGHT), br.tail_sobol(fit, **LIGHT)):
        assert indices.total.isna().all(axis=None)
        assert any("no variance to share out" in text for text in indices.warnings)
    assert br.sobol(fit, **LIGHT).mean.tolist() == [3, 3, 3]


@pytest.mark.finds("copula-misfit")
def test_measured_rows_bring_their_own_error_and_their_dependence_is_checked():
    rows = normals([[1, 0.5], [0.5, 1]]).sample(400, method="mc", seed=0)
    indices = br.sobol(Known(br.Inputs.from_samples(rows), lambda X: X.sum(axis=1)), **LIGHT)
    first = indices.first.loc["x1"]
    assert 0.6 < first["lower"] < 0.73 < 0.77 < first["upper"] < 0.9
    assert indices.reliable
    curved, discrete = rows["x1"] ** 2 + 0.1 * rows["x2"], 1.0 * (rows["x2"] > 0)
    for table in (rows.assign(x2=curved), rows.assign(x2=discrete), rows[:40]):
        fit = Known(br.Inputs.from_samples(table), lambda X: X[:, 1])
        assert not br.sobol(fit, **LIGHT).reliable


@pytest.mark.parametrize(
    "constraint",
    [pytest.param("sum", marks=pytest.mark.finds("copula-constraint")), "product", None],
)
def test_rows_that_are_bound_more_tightly_than_a_copula(constraint):
    rng = np.random.default_rng(0)
    rows = rng.gamma(3, size=(3000, 4))
    if constraint == "sum":
        rows[:, :3] /= rows[:, :3].sum(axis=1, keepdims=True)
    elif constraint == "product":
        rows = 1 + rng.random(rows.shape)
        rows[:, 2] = rows[:, 0] * rows[:, 1] / rows[:, 3]
    indices = br.sobol(Known(br.Inputs.from_samples(rows), lambda X: X[:, 0]), **LIGHT)
    assert indices.reliable == (constraint is None)
    assert ("tie 'x1', 'x2'" in indices.warnings[0]) == (constraint is not None)


@pytest.mark.parametrize(("tail", "rho"), [("upper", 0), ("lower", 0.5)])
def test_the_drivers_of_the_tail(tail, rho):
    correlation, slopes = [[1, rho, 0], [rho, 1, 0], [0, 0, 1]], np.array([2, 1, 0.5])
    edge = stats.norm.ppf(0.01)

    def closed(u):
        # Two outputs that share the inputs u are correlated by the share that those explain.
        r = explained(slopes, correlation)(u) * (1 - 1e-9)
        both = stats.multivariate_normal(cov=[[1, r], [r, 1]], allow_singular=True).cdf([edge] * 2)
        return (both - 0.01**2) / (0.01 * 0.99)

    fit = Known(normals(correlation), lambda X: X @ slopes)
    indices = br.tail_sobol(fit, 0.99, tail=tail, draws=100, seed=0)
    assert_near(indices, indices_of(closed, [[0], [1], [2]]), 0.015)


@pytest.mark.slow
def test_an_input_may_drive_the_tail_and_little_else(pair, quick):
    def simulator(X):
        return np.tanh(X["a"]) + 0.03 * np.exp(1.6 * X["b"])

    X = pd.concat([pair.sample(40, seed=0), 1.5 * pair.sample(20, seed=1)], ignore_index=True)
    fit = quick(br.DDGPCEKriging(pair), X, simulator(X))
    assert br.sobol(fit, **LIGHT).first["value"].idxmax() == "a"
    tail = br.tail_sobol(fit, 0.995, **LIGHT).first
    assert tail.loc["b", "lower"] > 0.5 > 0.05 > tail.loc["a", "upper"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"g": ["aa"]}}, "Did you mean 'a'"),
        ({"groups": {"g": ["a"], "h": ["a"]}}, "in both"),
        ({"groups": {"a": ["b"]}}, "name of another input"),
        ({"groups": ["a", "b"]}, "dict of lists"),
        ({"effort": 1000}, "past the limit"),
        ({"ci_prob": 95}, "write 0.95"),
    ],
)
def test_bad_arguments(pair, options, message):
    with pytest.raises(br.InputError, match=message):
        br.sobol(Known(pair, np.sum), **options)


@pytest.mark.parametrize("count", [4, 6])
def test_sets_of_any_order_match_a_products_closed_form(count):
    inputs = br.Inputs({name: br.uniform(lower=-1, upper=1) for name in "abcdef"[:count]})
    slopes = np.array([2, 1.5, 1.5, 1, 0.5, 0.2])[:count]
    shares = dict(zip(inputs.names, slopes**2 / 3, strict=True))
    fit = Known(inputs, lambda X: (1 + slopes * np.asarray(X)).prod(axis=1))
    sets = "all" if count == 4 else [["c", "a", "b"], ["b", "d"], list("abde")]
    found = br.sobol(fit, sets=sets, draws=100, ci_prob=0.98, seed=0).sets

    def closed(names):
        return math.prod(1 + shares[name] for name in names) - 1

    assert len(found) == 3 * (15 if count == 4 else 3)
    for (kind, label), (value, lower, upper) in found.iterrows():
        names, whole = label.split(" x "), closed(shares)
        exact = {
            "interaction": math.prod(shares[name] for name in names),
            "closed": closed(names),
            "total": whole - closed(shares.keys() - names),
        }
        allowed = 0.005 if kind == "interaction" else min(upper - lower, 0.03)
        assert value == pytest.approx(exact[kind] / whole, abs=allowed + 1e-9)


def test_dependent_inputs_have_closed_and_total_indices_of_sets_but_no_interaction():
    marginals = {name: br.normal(mean=0, sd=1) for name in "abc"}
    fit = Known(br.Inputs(marginals, {("a", "b"): 0.5}), lambda X: np.sum(X, axis=1))
    drivers = br.sobol(fit, sets=[["a", "c"]], **LIGHT)
    np.testing.assert_allclose(drivers.sets["value"], [np.nan, 3.25 / 4, 1.75 / 4], atol=0.01)
    assert "a x c" in repr(drivers)
    for sets, message in [([["a", "cc"]], "Did you mean 'c'"), (["ab"], "list of lists")]:
        with pytest.raises(br.InputError, match=message):
            br.sobol(fit, sets=sets)
