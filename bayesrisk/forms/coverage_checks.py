"""Checks that the runs explore the stated inputs, which leave-one-out cannot show."""

from collections.abc import Iterator

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.of_gaps import UNSEEN_CATEGORY
from bayesrisk.checks.of_runs import (
    CONFOUNDED_INPUTS,
    CONSTANT_INPUT,
    CONSTANT_INPUT_VARIES,
    INPUT_NEVER_VARIED,
    TOO_FEW_RUNS,
    WRONG_UNITS,
)
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.forms.gap_checks import gaps_among_inputs
from bayesrisk.forms.runs import Runs
from bayesrisk.inputs.joint import measure_of, sample_of
from bayesrisk.inputs.points import Names

_LEAST_FOR_A_RANGE = 6
_BEYOND = 0.1  # of a stated distribution's nodes lie past a normal score of 9.6 on either side


def check_coverage(runs: Runs) -> Iterator[Finding]:
    """Each column against its marginal, then each pair, then the gaps that those do not explain."""
    measure = measure_of(runs.inputs)
    points = runs.points[runs.used]
    findings: list[Finding] = []
    for i, name in enumerate(runs.inputs.names):
        nodes = measure.nodes[i]
        if name in runs.inputs.names.categories and measure.sd[i]:
            findings += _categories(runs.inputs.names, name, points[:, i], nodes, measure.weights)
            continue
        outside = measure.weights @ ((nodes < points[:, i].min()) | (nodes > points[:, i].max()))
        # A few runs may leave that much out by chance.
        unexplored = outside if len(points) >= _LEAST_FOR_A_RANGE else 0
        ends = np.quantile(nodes, [_BEYOND, 1 - _BEYOND])
        findings += _column(name, points[:, i], measure.mean[i], measure.sd[i], unexplored, ends)
    if len(points) >= TOO_FEW_RUNS.limits["runs"]:
        findings += _pairs(runs)
    yield from findings
    if not any(finding.failed for finding in findings):
        yield from (found.finding for found in gaps_among_inputs(runs.spread))


def _categories(
    names: Names, name: str, column: Array, nodes: Array, weights: Array
) -> Iterator[Finding]:
    codes = names.codes(name)
    unseen = ~np.isin(codes, column)
    if unseen.any():
        labels = listing(np.array(names.categories[name])[unseen].tolist())
        yield UNSEEN_CATEGORY.finding(
            name=name, labels=labels, found=weights @ np.isin(nodes, codes[unseen])
        )


def _column(
    name: str, column: Array, mean: float, sd: float, unexplored: float, ends: Array
) -> Iterator[Finding]:
    span = f"{column.min():.4g} to {column.max():.4g}"
    limits = WRONG_UNITS.limits
    if sd == 0 and np.allclose(column, mean, rtol=1e-6, atol=0):
        yield CONSTANT_INPUT.finding(name=name)
    elif sd == 0:
        yield CONSTANT_INPUT_VARIES.finding(name=name, mean=mean, span=span)
    elif np.ptp(column) <= 1e-9 * sd:
        yield INPUT_NEVER_VARIED.finding(name=name, value=column[0])
    elif (
        unexplored > limits["unexplored"]
        or np.mean(abs(column - mean) < limits["sds"] * sd) < limits["near"]
        or (column.std() > limits["spread"] * sd and (column != column.clip(*ends)).any())
    ):
        yield WRONG_UNITS.finding(name=name, span=span, mean=mean, sd=sd)


def _pairs(runs: Runs) -> Iterator[Finding]:
    """Pairs that never vary apart, or never together as in a one-at-a-time sweep."""
    points = runs.points[runs.used]
    varies = np.ptp(points, axis=0) > 1e-9 * runs.inputs.sd.to_numpy()
    reference = sample_of(runs.inputs, 2048, "mc", 0)
    varies &= (np.ptp(reference, axis=0) > 0) & ~np.isin(
        runs.inputs.names, [*runs.inputs.names.categories]
    )
    blind = _unexplained_variance(points[:, varies]) < CONFOUNDED_INPUTS.limits["in_runs"]
    blind &= _unexplained_variance(reference[:, varies]) > CONFOUNDED_INPUTS.limits["in_inputs"]
    names = np.array(runs.inputs.names)[varies]
    pairs = [tuple(names[pair].tolist()) for pair in np.argwhere(np.triu(blind, 1))]
    if pairs:
        yield CONFOUNDED_INPUTS.finding(pairs=listing(pairs, most=5))


def _unexplained_variance(points: Array) -> Array:
    """For each pair a, b: the lesser of the variances of b given a, and of a b given both."""
    z = (points - points.mean(axis=0)) / points.std(axis=0)
    r = z.T @ z / len(z)
    skew = (z**2).T @ z / len(z)
    product = (z**2).T @ z**2 / len(z)
    apart = np.maximum(1 - r**2, 1e-12)
    return np.minimum(apart, product - r**2 - (skew**2 - 2 * r * skew * skew.T + skew.T**2) / apart)
