"""Guessing the inputs' distribution from the runs, as entries of a study file."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.errors import listing
from bayesrisk.inputs.families import FAMILIES
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.stand_in import COPULA_CONSTRAINT, COPULA_MISFIT

_CHANCE = 1e-3  # that a family which is right is rejected, or that any correlation is chance's
_LEAST_MISFIT = 0.03
_LEAST_CORRELATION = 0.05  # smaller ones hardly move a result
_FEW_VALUES = 12
# In log likelihood: a normal is drafted unless another family is clearly better.
_HANDICAPS = {"normal": 0, "lognormal": 1, "uniform": 2, "loguniform": 3, "gumbel": 3, "weibull": 3}


def marginal(column: pd.Series) -> tuple[Any, bool]:
    """Guess a column's distribution: its entry for [inputs], and whether that fits the column."""
    counts = column.dropna().value_counts().sort_index()
    shares = {
        f"{x:.15g}" if isinstance(x, float) else x: float(f"{n / counts.sum():.4g}")
        for x, n in counts.items()
    }
    is_even = len(counts) > 1 and stats.chisquare(counts).pvalue > _CHANCE
    if column.dtype.kind != "f":
        return {
            "distribution": "categorical",
            "categories": list(shares) if is_even else shares,
        }, True
    values = column.dropna().to_numpy()
    distinct = counts.index.to_numpy()
    if len(counts) == 1:
        return float(values[0]), True
    if set(distinct) == {0, 1}:
        return {"distribution": "bernoulli", "p": 0.5 if is_even else shares["1"]}, True
    if not (values % 1).any() and 2 * np.ptp(values) < len(values):
        low = int(distinct[0])
        high = int(distinct[-1]) + 1
        if stats.chisquare(counts.reindex(np.arange(low, high), fill_value=0)).pvalue > _CHANCE:
            return {"distribution": "randint", "low": low, "high": high}, True
        if len(counts) <= 3 * _FEW_VALUES:
            return {"distribution": "discrete", "probabilities": shares}, True
    entry = max(_candidates(values), key=lambda entry: _score(entry, values))
    test = stats.kstest(values, _distribution(entry).cdf)
    # A few values are a factorial plan's settings, and no sample.
    has_few_values = len(counts) <= _FEW_VALUES
    return entry, has_few_values or test.pvalue > _CHANCE or test.statistic < _LEAST_MISFIT


def _candidates(values: Array) -> list[dict[str, Any]]:
    mean = values.mean()
    sd = values.std(ddof=1)
    digits = int(np.clip(np.log10(max(abs(mean) / sd, 1)) + 4, 4, 16))

    def entry(family: str, **numbers: float) -> dict[str, Any]:
        return {"distribution": family, **{k: float(f"{x:.{digits}g}") for k, x in numbers.items()}}

    def ends(scaled: Array) -> Array:
        return np.quantile(scaled, [0, 1]) + np.ptp(scaled) / (len(scaled) - 1) * np.array(
            [-0.5, 0.5]
        )

    candidates = [entry(family, mean=mean, sd=sd) for family in ("normal", "gumbel")]
    candidates.append(entry("uniform", lower=ends(values)[0], upper=ends(values)[1]))
    if values.min() > 0:
        lower, upper = np.exp(ends(np.log(values)))
        candidates += [
            entry("lognormal", mean=mean, sd=sd),
            entry("loguniform", lower=lower, upper=upper),
        ]
        candidates += [entry("weibull", mean=mean, sd=sd)] * bool(sd > 1e-4 * mean)
    return candidates


def _distribution(entry: dict[str, Any]) -> Any:
    return FAMILIES[entry["distribution"]](
        **{k: v for k, v in entry.items() if k != "distribution"}
    )


def _score(entry: dict[str, Any], values: Array) -> float:
    distribution = _distribution(entry)
    # Rounding the ends may leave a value just outside them.
    inside = np.clip(values, *distribution.ppf([1e-12, 1 - 1e-12])) if "lower" in entry else values
    return float(distribution.logpdf(inside).sum()) - _HANDICAPS[entry["distribution"]]


def correlations(inputs: pd.DataFrame) -> list[tuple[str, str, float]]:
    """The pairs of columns that are correlated beyond chance, with their Pearson correlations."""
    numbers = inputs.select_dtypes("number")
    pairs = np.transpose(np.triu_indices(numbers.shape[1], 1))
    least = -special.ndtri(_CHANCE / 2 / max(len(pairs), 1)) / np.sqrt(max(len(numbers) - 3, 1))
    ranks, matrix = (
        numbers.corr(method).fillna(0).to_numpy() for method in ("spearman", "pearson")
    )
    return [
        (
            numbers.columns[i],
            numbers.columns[j],
            round(float(np.clip(matrix[i, j], -0.99, 0.99)), 2),
        )
        for i, j in pairs
        if abs(ranks[i, j]) > max(np.tanh(least), _LEAST_CORRELATION)
    ]


def misfit(inputs: pd.DataFrame) -> str:
    """Why standard distributions with correlations cannot fit these rows; empty if they can."""
    odd = [name for name, column in inputs.items() if not marginal(column)[1]]
    if odd:
        return f"no usual family fits {listing(odd, most=4)}"
    kinds = {name: "category" for name in inputs if inputs[name].dtype.kind != "f"}
    rows = Inputs.from_samples(inputs.dropna().astype(kinds))
    codes = {f.code for f in rows.distribution.check_score_map(rows.names, in_tail=False)}
    is_odd = bool(codes & {COPULA_MISFIT.code, COPULA_CONSTRAINT.code})
    return "no correlations describe how they depend on one another" * is_odd
