"""Checks of a fit in the one tail that an estimate is about. Values are signed to make it upper."""

from collections.abc import Iterator

from scipy import stats

from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.posterior import Posterior
from bayesrisk.risk.pool import Pool

LEAST_TAIL_POINTS = 30


def check_failed_runs(fit: Posterior, sign: float, cutoff: float) -> Iterator[Finding]:
    """Whether the failed runs may hide the tail that starts at `cutoff`."""
    if fit.failed.empty:
        return
    predicted = fit.predict(fit.failed)
    mean = sign * predicted["mean"]
    suspects = predicted.index[mean + 2 * predicted["sd"] >= cutoff].tolist()
    others = sign * fit.leave_one_out["mean"]
    if not suspects and stats.mannwhitneyu(mean, others, alternative="greater").pvalue < 0.01:
        suspects = predicted.index.tolist()
    if suspects:
        yield Finding(
            f"Failed runs may hide the tail: the fit puts {listing(suspects)} in it or near it. "
            "Find out why they failed, and run them again.",
            failed=True,
        )


def check_pool(pool: Pool, share: float) -> Iterator[Finding]:
    """Whether enough input points lie in a tail of probability `share`."""
    count = share * pool.size
    if count >= LEAST_TAIL_POINTS * (1 - 1e-9):
        return
    if pool.replicates is None:
        source, remedy = "measured rows", "Measure more rows, or state distributions."
    else:
        source, remedy = "input points", "Raise pool, or ask about a less extreme tail."
    yield Finding(
        f"Only about {count:.2g} of the {pool.size:,} {source} lie in the tail, and the interval "
        f"needs {LEAST_TAIL_POINTS}. {remedy}",
        failed=True,
    )
