"""Checks of a fit in the one tail that an estimate is about. Values are signed to make it upper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk._types import Array, Indices
from bayesrisk.checks.of_tails import (
    BEYOND_REACH,
    FAILURES_IN_TAIL,
    FEW_MEASURED_ROWS,
    MARKOV_TAIL,
    REMOTE_TAIL,
    ROWS_IN_SERIES,
    SMALL_POOL,
    UNRESOLVED_TAIL,
)
from bayesrisk.errors import listing
from bayesrisk.findings import Finding, concerning
from bayesrisk.posterior import Posterior
from bayesrisk.risk.pool import Pool


def check_fidelities(fit: Posterior, sign: float, cutoff: float, share: float) -> Iterator[Finding]:
    """Whether each fidelity's runs support a tail of probability `share`, beyond `cutoff`."""
    for number, fidelity in enumerate(fit.levels):
        findings = []
        in_tail = share * len(fidelity.leave_one_out)
        suspects = _failed_in_tail(fit, fidelity, sign, cutoff)
        if suspects:
            findings.append(FAILURES_IN_TAIL.finding(runs=listing(suspects)))
        if not fidelity.extrapolates and in_tail < MARKOV_TAIL.limits["runs"]:
            findings.append(MARKOV_TAIL.finding())
        yield from concerning(f"Fidelity {number}", findings) if len(fit.levels) > 1 else findings


def _failed_in_tail(fit: Posterior, fidelity: Posterior, sign: float, cutoff: float) -> list[Any]:
    if fidelity.failed.empty:
        return []
    predicted = fit.predict(fidelity.failed)
    limits = FAILURES_IN_TAIL.limits
    near = sign * predicted["mean"] + limits["sds"] * predicted["sd"] >= cutoff
    if near.any():
        return predicted.index[near].tolist()
    at_fidelity = predicted if fidelity is fit else fidelity.predict(fidelity.failed)
    failures = sign * at_fidelity["mean"]
    others = sign * fidelity.leave_one_out["mean"]
    chance = stats.mannwhitneyu(failures, others, alternative="greater").pvalue
    return predicted.index.tolist() if chance < limits["chance"] else []


def check_resolution(
    fit: Posterior, sign: float, var: float, cvar: float, share: float, pool: Pool | None
) -> Iterator[Finding]:
    """Whether runs that crowd the tail, as adaptive runs do, can predict one another.

    If they cannot, the output has a cusp or a jump there. The posterior then narrows with each run
    while its error does not. A few far-out runs are always hard to predict and stand for very
    little, so each counts for the part of the `pool`'s tail that is nearest to it in output. A
    probability gives no pool: it rests on the runs at the tail's edge.
    """
    table = fit.leave_one_out
    limits = UNRESOLVED_TAIL.limits
    runs = (sign * table[sign * table["mean"] > var]).sort_values("observed")
    if len(runs) < max(limits["runs"], limits["crowding"] * share * len(table)):
        return
    observed = runs["observed"].to_numpy()
    errors = (runs["observed"] - runs["mean"]).to_numpy()
    if pool is None:
        at_edge = errors[: max(np.count_nonzero(observed <= cvar), 3)]
        square = np.median(at_edge**2) / stats.chi2.median(1)
    else:
        nearest = np.searchsorted((observed[:-1] + observed[1:]) / 2, pool.mean)
        square = np.average(errors[nearest] ** 2, weights=pool.counts * pool.in_tail(share))
    error = max(square - 2 * fit.stated_noise**2, 0) ** 0.5
    if error > limits["unresolved"] * (cvar - var):
        yield UNRESOLVED_TAIL.finding(count=len(runs), error=error, excess=cvar - var)


def check_remoteness(
    fit: Posterior, sign: float, pool: Pool, shares: Array, remoteness: Array
) -> Iterator[Finding]:
    """Whether most of the tail lies well beyond the runs, from each pool point's share of it."""
    sds = REMOTE_TAIL.limits["sds"]
    deviations = pool.mean - pool.probabilities @ pool.mean
    worst = (sign * fit.leave_one_out["observed"].to_numpy()).max(initial=-np.inf)
    beyond = pool.mean - worst > sds * np.sqrt(pool.probabilities @ deviations**2)
    share = float(shares @ (beyond & (remoteness > sds)))
    if share > REMOTE_TAIL.limits["share"]:
        yield REMOTE_TAIL.finding(found=share)


def check_pool(pool: Pool, share: float) -> Iterator[Finding]:
    """Whether enough input points lie in a tail of probability `share`."""
    if pool.blocks is None:
        if pool.aim and share < BEYOND_REACH.limits["share"]:
            yield BEYOND_REACH.finding()
        else:
            size = round(1 / pool.grain(share))
            yield from check_points(size, share, measured=pool.replicates is None)
    else:
        yield series_finding(pool.blocks, pool.counts * pool.in_tail(share), pool.size)


def series_finding(blocks: Indices, masses: Array, size: int) -> Finding:
    """Whether enough of the blocks of a series of `size` rows share the tail's `masses`."""
    totals = np.bincount(blocks, masses)
    count = float(totals.sum() ** 2 / (totals @ totals))
    failed = count < ROWS_IN_SERIES.limits["blocks"]
    return ROWS_IN_SERIES.finding(length=size / len(totals), count=count, failed=failed)


def check_points(size: int, share: float, *, measured: bool) -> Iterator[Finding]:
    """As `check_pool`, for a pool of `size` points that is yet to be made."""
    check = FEW_MEASURED_ROWS if measured else SMALL_POOL
    count = share * size
    if count < check.limits["points"] * (1 - 1e-9):
        yield check.finding(count=count, size=size)
