"""Expectation propagation, against rejection sampling from the prior."""

import numpy as np
import pytest

from bayesrisk.posteriors.classifier import _propagated


@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_the_evidence_and_the_weights_are_those_of_rejection_sampling(noise):
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(8), rng.normal(size=(8, 2))])
    signs = np.sign(terms @ [-0.5, 1, 0.3])
    weights = rng.normal(size=(400_000, 3))
    margins = weights @ terms.T + noise * rng.normal(size=(400_000, 8))
    are_kept = (np.sign(margins) == signs).all(axis=1)

    posterior = _propagated(terms, signs, noise)
    factor = posterior.precision_factor
    assert posterior.log_evidence == pytest.approx(np.log(are_kept.mean()), abs=0.1)
    assert posterior.mean == pytest.approx(weights[are_kept].mean(axis=0), abs=0.05)
    sds = np.sqrt(np.linalg.inv(factor @ factor.T).diagonal())
    assert sds == pytest.approx(weights[are_kept].std(axis=0), rel=0.2)
