"""Checks that a tail holds enough of the input points that stand for it."""

from collections.abc import Iterator

import numpy as np

from bayesrisk._statistics import effective_size
from bayesrisk._types import Array, Indices
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.risk.pool import Pool

LEAST_TAIL_POINTS = 30

SMALL_POOL = Check(
    "small-pool",
    topic="The tail",
    when="Under {points} of the points that are screened for the pool lie in the tail.",
    limits={"points": LEAST_TAIL_POINTS},
    reason="The error of a mean over fewer points is too skewed for its interval.",
    fails=True,
    message=(
        "Only about {count:.2g} of the pool's points lie in the tail, and the interval needs "
        "{points}."
    ),
    remedy="Raise pool.",
)
FEW_MEASURED_ROWS = Check(
    "few-measured-rows",
    topic="Measurements of the inputs",
    when=(
        "Under {points} rows of measured inputs lie in the tail. Copies of a row count once, and "
        "rows of unequal weights as fewer than they are."
    ),
    limits={"points": LEAST_TAIL_POINTS},
    reason="As for `small-pool`.",
    fails=True,
    message=(
        "Only about {count:.2g} of the {size:,} measured rows lie in the tail, and the interval "
        "needs {points}."
    ),
    remedy="Measure more rows or, for a tail that rows cannot reach, state distributions.",
)
BEYOND_REACH = Check(
    "beyond-reach",
    topic="The tail",
    when="A tail's probability is under {share:g}, or no point of the pool lies in it.",
    limits={"share": 1e-12},
    reason="No input's distribution is known so far out, and the importance proposal stops there.",
    fails=True,
    message="No failure was found down to a probability of {share:g}, where the search ends.",
    remedy=(
        "If the runs reach far enough out to bear that, take it as a bound. Otherwise check the "
        "threshold's units and the tail, or place runs with [adaptive] or adaptive_exceedance."
    ),
)


def check_pool(pool: Pool, share: float) -> Iterator[Finding]:
    """Yield findings if too few input points lie in a tail of probability `share`."""
    if pool.blocks is not None:
        yield from _check_record(pool, share)
    if pool.replicates is None:
        yield from check_rows(pool.size, share) if pool.blocks is None else ()
    elif pool.proposal and share < BEYOND_REACH.limits["share"]:
        yield BEYOND_REACH.finding()
    else:
        yield from _check_count(SMALL_POOL, round(1 / pool.grain(share)), share)


def _check_record(pool: Pool, share: float) -> Iterator[Finding]:
    """Yield findings on how many independent units of the measured rows a tail lies in."""
    assert pool.blocks is not None
    assert pool.record is not None
    masses = pool.counts * pool.in_tail(share)
    rows = len(pool.record.units)
    if pool.record.is_series:
        yield series_finding(pool.blocks, masses, rows)
        return
    count = effective_size(np.bincount(pool.blocks, masses))
    if count < FEW_MEASURED_ROWS.limits["points"] * (1 - 1e-9):
        yield FEW_MEASURED_ROWS.finding(count=count, size=len(pool.record.shares))


def check_rows(size: float, share: float) -> Iterator[Finding]:
    """Yield a finding if too few of `size` measured rows lie in a tail of probability `share`."""
    return _check_count(FEW_MEASURED_ROWS, size, share)


def _check_count(check: Check, size: float, share: float) -> Iterator[Finding]:
    count = share * size
    if count < check.limits["points"] * (1 - 1e-9):
        yield check.finding(count=count, size=size)


ROWS_IN_SERIES = Check(
    "rows-in-series",
    topic="Measurements of the inputs",
    when="Measured rows, or a sample's values, are correlated with those before them.",
    limits={"blocks": LEAST_TAIL_POINTS},
    reason="As for `small-pool`; the rows of one storm or one batch count as one.",
    fails="if the tail lies in under {blocks} blocks",
    message=(
        "The rows depend on their neighbours, as in a time series, so the interval resamples them "
        "in blocks of {length:.0f}. The tail lies in about {count:.0f} blocks, and {blocks} are "
        "needed."
    ),
    remedy="Measure a longer record; if the order comes from sorting, shuffle the rows.",
)


def series_finding(blocks: Indices, masses: Array, size: int) -> Finding:
    """The finding for rows that are a series; it fails if the tail lies in too few blocks.

    A block is a stretch of consecutive rows. `blocks` and `masses` give each point's block and its
    weight in the tail. The series has `size` rows.
    """
    totals = np.bincount(blocks, masses)
    count = effective_size(totals)
    failed = count < ROWS_IN_SERIES.limits["blocks"]
    return ROWS_IN_SERIES.finding(length=size / len(totals), count=count, failed=failed)
