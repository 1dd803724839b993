"""Stacked levels against Kennedy and O'Hagan's joint model, written as one dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import Noise
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.choice import condition

POINTS = np.random.default_rng(5).normal(size=(8, 3))
RHOS = [None, np.array([1.3, 0.2]), np.array([-0.7, 0.1])]
CENTRE, SPREAD = 0.4, 1.7


class LineInTheFirstInput:
    def __len__(self):
        return 2

    def __call__(self, X):
        return np.column_stack([np.ones(len(X)), X[:, 0]])


rho_basis = LineInTheFirstInput()


class Joint:
    def __init__(self, make_dense, nested, noise):
        rng = np.random.default_rng(1)
        self.own = [
            make_dense("matern52", True, True),
            make_dense(None, False),
            make_dense("matern32", False),
        ]
        self.levels, X = [], rng.normal(size=(30, 3))
        for own, rho, count in zip(self.own, RHOS, (30, 6 if noise < 1e-3 else 14, 5), strict=True):
            X = X[:count] if nested else rng.normal(size=(count, 3))
            gp = own.moved_to(
                X,
                values=np.sin(X.sum(axis=1)) + 0.1 * count * X[:, 1],
                noise=Noise(np.zeros(count), is_learned=True),
                link=None if rho is None else Link(rho_basis, X, CENTRE, SPREAD, None, None),
            )
            self.levels.append((gp, {**own.parameters, "noise": np.array([noise]), "rho": rho}))
        self.noise = noise

    def factor(self, level, source, X):
        """What multiplies level `source`'s own term in `level`."""
        steps = [rho_basis(X) @ RHOS[k] / SPREAD for k in range(source + 1, level + 1)]
        return np.prod([np.ones(len(X)), *steps], axis=0)

    def mean(self, level, X):
        return -CENTRE * sum((self.factor(level, k, X) for k in range(level)), np.zeros(len(X)))

    def covariance(self, i, A, j, B):
        return sum(
            np.outer(self.factor(i, k, A), self.factor(j, k, B)) * self.own[k].covariance(A, B)
            for k in range(min(i, j) + 1)
        )

    def posterior(self, level, points):
        runs = [(k, gp.points) for k, (gp, _) in enumerate(self.levels)]
        K = np.block([[self.covariance(*a, *b) for b in runs] for a in runs])
        own = np.concatenate([np.diag(self.own[k].covariance(X, X)) for k, X in runs])
        K += np.diag(self.noise**2 + 1e-10 * own)
        y = np.concatenate(
            [p.values - self.mean(k, p.points) for k, (p, _) in enumerate(self.levels)]
        )
        cross = np.vstack([self.covariance(*run, level, points) for run in runs])
        solved = np.linalg.solve(K, cross)
        prior = self.covariance(level, points, level, points)
        return self.mean(level, points) + solved.T @ y, prior - cross.T @ solved


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("nested", [True, False], ids=["nested", "not nested"])
def test_the_highest_fidelity_is_the_joint_models(make_dense, nested, noise):
    joint = Joint(make_dense, nested, noise)
    mean, covariance = joint.posterior(2, POINTS)
    found = condition(joint.levels, POINTS[:3]).moments(QueryPoints(POINTS))
    np.testing.assert_allclose(found.mean, mean, rtol=0, atol=1e-8)
    alone = condition(joint.levels).mean(QueryPoints(POINTS))
    np.testing.assert_allclose(alone, mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.variance, np.diag(covariance), rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.cross, covariance[:3], rtol=0, atol=1e-8)


@pytest.mark.parametrize("nested", [True, False], ids=["nested", "not nested"])
def test_the_lowest_fidelity_differs_only_by_what_higher_ones_say_of_it(make_dense, nested):
    joint = Joint(make_dense, nested, noise=0.0)
    gap = condition(joint.levels[:1]).moments(QueryPoints(POINTS)).variance
    gap -= np.diag(joint.posterior(0, POINTS)[1])
    assert gap.min() > -1e-8
    assert (gap.max() < 1e-8) if nested else (gap.max() > 1e-4)


def test_paths_compose_through_the_fidelities(make_dense, assert_moments):
    joint, rng = Joint(make_dense, nested=False, noise=0.05), np.random.default_rng(0)
    points = np.vstack([POINTS, *(gp.points[:2] for gp, _ in joint.levels)])
    top = condition(joint.levels)
    draws = np.vstack([top.paths(50, rng)(QueryPoints(points)) for _ in range(200)])
    assert_moments(draws, *joint.posterior(2, points), effective=8000)


@pytest.mark.parametrize("is_rho_split", [False, True])
def test_the_likelihood_carries_the_lower_fidelities_covariance(make_dense, is_rho_split):
    dense, rng = make_dense("matern52", True, True), np.random.default_rng(0)
    root = 0.1 * rng.normal(size=(25, 25))
    link = Link(rho_basis, dense.X, CENTRE, SPREAD, rng.normal(size=25), root @ root.T)
    likelihood = MarginalLikelihood(
        replace(dense.gp, link=replace(link, is_rho_split=is_rho_split))
    )
    t = np.append(np.log(np.concatenate(list(dense.parameters.values()))), RHOS[1])
    rho = rho_basis(dense.X) @ RHOS[1]
    exact = stats.multivariate_normal(
        rho * link.mean, dense.K + np.outer(rho, rho) * link.covariance
    )
    assert likelihood(t)[0] == pytest.approx(exact.logpdf(dense.y), rel=1e-10)
    differences = [
        (likelihood(t + h)[0] - likelihood(t - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(t))
    ]
    np.testing.assert_allclose(likelihood(t)[1], differences, atol=1e-6)
