"""Each run's prediction from the other runs, and the checks that rest on it alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """The runs' `observed` outputs, and the `mean` and `sd` that the other runs predict."""

    labels: pd.Index
    observed: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, table: pd.DataFrame) -> "LeaveOneOut":
        """Read the predictions from a table such as a posterior's `leave_one_out`."""
        columns = (table[name].to_numpy(float) for name in ("observed", "mean", "sd"))
        return cls(table.index, *columns)

    def table(self) -> pd.DataFrame:
        """A table of each run's `observed` output and predicted `mean` and `sd`, by its label."""
        columns = {"observed": self.observed, "mean": self.mean, "sd": self.sd}
        return pd.DataFrame(columns, self.labels, copy=True)

    def __len__(self) -> int:
        return len(self.observed)

    def at(self, rows: Indices | np.ndarray | slice) -> "LeaveOneOut":
        """The predictions of only the runs at `rows`."""
        return LeaveOneOut(self.labels[rows], self.observed[rows], self.mean[rows], self.sd[rows])

    def times(self, factor: float) -> "LeaveOneOut":
        """The observations and predictions of the output multiplied by `factor`."""
        sd = abs(factor) * self.sd
        return replace(self, observed=factor * self.observed, mean=factor * self.mean, sd=sd)

    @property
    def errors(self) -> Array:
        """Each output less its prediction."""
        return self.observed - self.mean

    @property
    def square_error(self) -> float:
        """The mean square of the errors."""
        return float(np.mean(self.errors**2))

    @property
    def coverage(self) -> float:
        """The fraction of the runs that lie in their 95% leave-one-out prediction intervals."""
        return float(np.mean(np.abs(self.errors) <= 1.96 * self.sd))


def explained_share(square_error: float, variance: float, stated_variance: float = 0.0) -> float:
    """Q2: the share of the outputs' variance that predictions with this square error explain.

    `stated_variance`, that of the known noise, is first subtracted from both error and variance.
    """
    explainable = variance - stated_variance
    if explainable <= 0:
        return 0.0
    return float(min(1 - (square_error - stated_variance) / explainable, 1))


def average_over_draws(
    log_densities: Array, errors: Array, variances: Array
) -> tuple[Array, Array]:
    """Average `(draws, runs)` leave-one-out errors and variances over hyperparameter draws.

    The draws were fitted to all the runs. To remove a run's influence, each draw is weighted by the
    inverse of that run's leave-one-out density, from `log_densities`.
    """
    weights = special.softmax(-log_densities, axis=0)
    weights = np.minimum(weights, len(weights) ** -0.5)  # truncated, as in Ionides (2008)
    weights /= weights.sum(axis=0)
    error = (weights * errors).sum(axis=0)
    return error, (weights * (variances + (errors - error) ** 2)).sum(axis=0)


POOR_FIT = Check(
    "poor-fit",
    topic="The fit",
    when=(
        "Leave-one-out predictions, with near copies left out too, explain under {q2:.0%} of the "
        "variance."
    ),
    limits={"q2": 0.9},
    reason=(
        "Below that, a typical error is a third of the output's sd. The interval is then wide, but "
        "holds as often as any; and a noisy simulator may leave no more to explain."
    ),
    fails=False,
    message=(
        "The fit is poor: leave-one-out predictions explain {found:.0%} of the output's variance, "
        "so intervals may be wide.{culprit}"
    ),
    remedy="If the runs have a large share of the width, more would narrow it.",
)
OVERCONFIDENT = Check(
    "overconfident",
    topic="The fit",
    when=(
        "Under {held:.0%} of the runs lie in their 95% leave-one-out bands, and fewer than chance "
        "allows (p < {chance:g})."
    ),
    limits={"held": 0.92, "chance": 1e-3, "material": 0.03},
    reason=(
        "With many runs a harmless shortfall is significant too. Smaller errors are left to the "
        "safety factor."
    ),
    fails="if the errors are over {material:.0%} of the output's sd",
    message=(
        "The fit is overconfident: its 95% leave-one-out bands hold only {found:.0%} of the runs."
    ),
    remedy="Try a rougher kernel, and let the noise be learned.",
)
MISSED_RUNS = Check(
    "missed-runs",
    topic="The fit",
    when="A leave-one-out error is about five sds or more (p < {chance:g}, over all runs).",
    limits={"chance": 1e-4, "material": 3},
    reason=(
        "A sound fit almost never misses by so much. The interval allows for a miss among the "
        "other outputs; one that stands apart from them all is often a fault in the table."
    ),
    fails="if it is over {material} times the output's sd; with `collapse`, short of the limit",
    message=(
        "Leave-one-out predictions miss run(s) {runs} by up to {error:.3g}, or {score:.1f} sds."
    ),
    remedy=(
        "Check those outputs; if they are right, the output changes faster there than the model "
        "can follow, and more runs nearby will help."
    ),
)


def measure_left_out(left_out: LeaveOneOut) -> dict[str, float]:
    """The leave-one-out share of variance explained (`loo_q2`) and 95% coverage (`loo_coverage`).

    The result is empty for a constant output.
    """
    variance = float(left_out.observed.var())
    if not variance:
        return {}
    q2 = explained_share(left_out.square_error, variance)
    return {"loo_q2": q2, "loo_coverage": left_out.coverage}


def _culprit(left_out: LeaveOneOut) -> str:
    """A sentence on the run that has most of the square error, if one has."""
    squares = (left_out.observed - left_out.mean) ** 2
    share = squares.max() / squares.sum()
    [label] = left_out.labels[[squares.argmax()]].tolist()
    text = (
        f" Run {label!r} alone has {share:.0%} of that error; if it lies far from the others, the "
        "fit may be good elsewhere."
    )
    return text if share > 0.5 else ""


def check_left_out(
    left_out: LeaveOneOut, figures: Mapping[str, float], scale: float
) -> Iterator[Finding]:
    """Yield findings if leave-one-out predictions are poor, overconfident or miss runs badly.

    `figures` has `loo_q2` and `loo_coverage`, and `scale` is the output's sd.
    """
    if not scale:
        return
    q2 = figures["loo_q2"]
    if q2 < POOR_FIT.limits["q2"]:
        yield POOR_FIT.finding(found=max(q2, 0), culprit=_culprit(left_out))

    count = len(left_out)
    coverage = figures["loo_coverage"]
    limits = OVERCONFIDENT.limits
    chance = stats.binom.cdf(round(count * coverage), count, 0.95)
    if coverage < limits["held"] and chance < limits["chance"]:
        yield OVERCONFIDENT.finding(found=coverage, failed=q2 < 1 - limits["material"] ** 2)

    errors = np.abs(left_out.errors)
    scores = errors / np.maximum(left_out.sd, 1e-12 * scale)
    limits = MISSED_RUNS.limits
    are_missed = 2 * count * stats.norm.sf(scores) < limits["chance"]
    if are_missed.any():
        worst = errors[are_missed].max()
        yield MISSED_RUNS.finding(
            runs=listing(left_out.labels[are_missed].tolist()),
            error=worst,
            score=scores.max(),
            failed=worst > limits["material"] * scale,
        )
