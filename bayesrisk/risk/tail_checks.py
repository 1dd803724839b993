"""Checks of a fit in the one tail that an estimate is about. Values are signed to make it upper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.posterior import Posterior
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.ranked import Ranked

LEAST_TAIL_POINTS = 30
LEAST_TAIL_RUNS = 10
MOST_UNRESOLVED = 0.3  # of the distance from the VaR to the CVaR


def check_fidelities(fit: Posterior, sign: float, cutoff: float, share: float) -> Iterator[Finding]:
    """Whether each level's runs support a tail of probability `share` that starts at `cutoff`."""
    for number, level in enumerate(fit.levels):
        whose = f"Level {number}: " * (len(fit.levels) > 1)
        if suspects := _failed_in_tail(fit, level, sign, cutoff):
            yield Finding(
                f"{whose}Failed runs may hide the tail: the fit puts {listing(suspects)} in it or "
                "near it. Find out why they failed, and run them again.",
                failed=True,
            )
        if not level.extrapolates and share * len(level.leave_one_out) < LEAST_TAIL_RUNS:
            yield Finding(
                f"{whose}A Markov field understates tails beyond its runs, and this tail holds "
                f"fewer than {LEAST_TAIL_RUNS} of them. Use another kernel, or add runs.",
                failed=True,
            )


def _failed_in_tail(fit: Posterior, level: Posterior, sign: float, cutoff: float) -> list[Any]:
    if level.failed.empty:
        return []
    predicted = fit.predict(level.failed)
    suspects = predicted.index[sign * predicted["mean"] + 2 * predicted["sd"] >= cutoff].tolist()
    if suspects:
        return suspects
    own = predicted if level is fit else level.predict(level.failed)
    failures, others = sign * own["mean"], sign * level.leave_one_out["mean"]
    lean_to_tail = stats.mannwhitneyu(failures, others, alternative="greater").pvalue < 0.01
    return predicted.index.tolist() if lean_to_tail else []


def check_resolution(
    fit: Posterior, sign: float, var: float, cvar: float, share: float, pool: Pool
) -> Iterator[Finding]:
    """Whether runs that crowd the tail, as an adaptive design's do, can predict one another.

    If they cannot, the output has a cusp or a jump there. The posterior then narrows with each run
    while its error does not. Each run counts for the part of the tail that is nearest to it in
    output, since a few far-out ones are always hard to predict and stand for very little.
    """
    table = fit.leave_one_out
    runs = (sign * table[sign * table["mean"] >= var]).sort_values("observed")
    if len(runs) < max(LEAST_TAIL_RUNS, 3 * share * len(table)):
        return
    observed, errors = runs["observed"].to_numpy(), (runs["observed"] - runs["mean"]).to_numpy()
    nearest = np.searchsorted((observed[:-1] + observed[1:]) / 2, pool.mean)
    masses = pool.counts * (pool.mean >= Ranked.of(pool.mean, pool.probabilities).var(1 - share))
    square = np.average(errors[nearest] ** 2, weights=masses)
    error = max(square - 2 * fit.stated_noise**2, 0) ** 0.5
    if error > MOST_UNRESOLVED * (cvar - var):
        yield Finding(
            f"The fit cannot resolve the tail: its {len(runs)} runs there miss their "
            f"leave-one-out predictions by {error:.3g}, where the CVaR lies {cvar - var:.3g} "
            "beyond the VaR. Spend further runs through mfis with this fit; if the outputs are "
            "noisy, state the noise.",
            failed=True,
        )


def check_remoteness(share: float) -> Iterator[Finding]:
    """Whether most of the tail, its `share`, lies well beyond the range of the runs."""
    if share > 0.5:
        yield Finding(
            f"About {share:.0%} of the tail lies where there are no runs: an input is over one sd "
            "beyond their range. The estimate rests on extrapolation. Runs in the tail, from "
            "adaptive_cvar or mfis, would test it."
        )


def check_pool(pool: Pool, share: float) -> Iterator[Finding]:
    """Whether enough input points lie in a tail of probability `share`."""
    return check_points(pool.size, share, measured=pool.replicates is None)


def check_points(size: int, share: float, *, measured: bool) -> Iterator[Finding]:
    """The same, before there is a pool."""
    count = share * size
    if count >= LEAST_TAIL_POINTS * (1 - 1e-9):
        return
    if measured:
        source, remedy = "measured rows", "Measure more rows, or state distributions."
    else:
        source, remedy = "input points", "Raise pool, or ask about a less extreme tail."
    yield Finding(
        f"Only about {count:.2g} of the {size:,} {source} lie in the tail, and the interval "
        f"needs {LEAST_TAIL_POINTS}. {remedy}",
        failed=True,
    )
