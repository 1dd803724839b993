"""What the subset of a large table holds."""

import numpy as np
from scipy import stats

import bayesrisk as br
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.options import Options
from bayesrisk.selection.subsets import choose_subset


def test_it_holds_both_tails_and_does_not_overstate_the_noise():
    inputs = br.Inputs(dict.fromkeys("abc", stats.norm()))
    X = inputs.sample(5000, method="mc", seed=0).to_numpy()
    noise = np.random.default_rng(1).normal(size=5000)
    runs = read_runs(inputs, X, X[:, 0] + noise, None)
    rows = runs.used[choose_subset(runs, Options(((1, 1),), ("matern52",)))]
    by_mean = np.argsort(X[:, 0])
    assert len(rows) == 500
    assert np.isin(by_mean[:20], rows).all()
    assert np.isin(by_mean[-20:], rows).all()
    assert 0.9 < noise[rows].std() < 1.1
