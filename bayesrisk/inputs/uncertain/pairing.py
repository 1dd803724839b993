"""The correlation of inputs that were measured, or calibrated, together."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.uncertain.marginals import Calibrated, Inferred, Uncertain


def scores_of_values(marginals: Sequence[Uncertain]) -> Array:
    """The `(d, n)` standardised normal scores of `d` marginals' `n` measurements or draws."""
    rows = [
        np.interp(m.draws, m.widened, SCORES)
        if isinstance(m, Calibrated)
        else np.interp(m.values, m.typical, SCORES)
        for m in marginals
    ]
    return stats.zscore(np.array(rows), axis=1)


def paired_correlation(marginals: Mapping[str, object]) -> Array:
    """The correlation of the normal scores of inputs that were measured together, row for row."""
    names = listing(marginals)
    measured = []
    for name, marginal in marginals.items():
        if not isinstance(marginal, Inferred) or marginal.values is None:
            raise InputError(
                f"{name!r} has no measurements to pair. Use bayesrisk.inferred(values) for it, or "
                "state its correlation as a number."
            )
        if marginal.censored:
            raise InputError(
                f"{name!r} has censored measurements, which cannot be paired. State its "
                "correlation as a number, or its copula."
            )
        measured.append(marginal)
    counts = [each.count for each in measured]
    if len(set(counts)) > 1:
        raise InputError(
            f"{names} have {listing(counts)} measurements, so they are not paired row for row. "
            "Keep the rows that have them all, or state their correlation as a number."
        )
    if counts[0] < len(measured) + 2:
        raise InputError(
            f"The correlations of {names} need {len(measured) + 2} paired measurements, not "
            f"{counts[0]}. Measure more, or state them as numbers."
        )
    matrix = np.corrcoef(scores_of_values(measured))
    if np.linalg.eigvalsh(matrix)[0] < 1e-8:
        raise InputError(f"One of {names} is fixed by the others' measurements. Leave it out.")
    return np.asarray(matrix)
