"""Splitting an estimate's uncertainty among the runs, the measurements and the sampling."""

from collections.abc import Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.risk.estimates import RUNS, SAMPLING, WidthShare


def split_width(
    applied: Array, stages: Array, measured: Sequence[WidthShare]
) -> tuple[WidthShare, ...]:
    """`width_shares` of an estimate whose draws, with the allowance, are `applied`.

    `stages` are the model's own draws, as `Allowance` takes them.
    """
    total = stages[0]
    of_paths = stages[1]
    under_draws = stages[-1]
    parts = [applied - total + of_paths, total - under_draws, under_draws - of_paths]
    runs, sampling, inputs = np.ptp(np.quantile(parts, [0.025, 0.975], axis=1), axis=0)
    return width_shares(runs, sampling, inputs, measured)


def width_shares(
    runs: float, sampling: float, inputs: float = 0, measured: Sequence[WidthShare] = ()
) -> tuple[WidthShare, ...]:
    """Each source's share of the squared width, from the width that it gives alone.

    `measured` divides the share of the `inputs`. The result is empty if all the widths are 0.
    """
    parts = [WidthShare(RUNS, runs**2), WidthShare(SAMPLING, sampling**2)]
    parts += [each._replace(share=each.share * inputs**2) for each in measured]
    whole = sum(part.share for part in parts)
    return tuple(p._replace(share=float(p.share / whole)) for p in parts) if whole > 0 else ()
