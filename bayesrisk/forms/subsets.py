"""The runs that stand for a large table: in inferring hyperparameters, and as inducing points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import spatial

from bayesrisk._types import Indices
from bayesrisk.chaos.multi_indices import term_count
from bayesrisk.checks.of_inference import SUBSET
from bayesrisk.findings import Finding
from bayesrisk.forms.candidates import Candidate
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import Options
from bayesrisk.forms.runs import Runs
from bayesrisk.gp.inducing_solver import choose_inducing

DEFAULT_SUBSET = 500
LEAST_SUBSET = 20
MAX_SUBSET = 2000
_INDUCING_FOR_EACH = 3  # the most inducing points, for each run of the subset


def subset_size(runs: Runs, options: Options) -> int:
    """All the runs of a Markov field or a small table; otherwise enough for the smallest basis."""
    if options.is_markov:
        return len(runs.used)
    terms = term_count(runs.standard.shape[1], *options.bases[0])
    default = int(np.clip(2 * terms, DEFAULT_SUBSET, MAX_SUBSET))
    default = max(default * len(runs.used) // runs.observations, LEAST_SUBSET)
    return min(options.subset or default, len(runs.used))


def choose_subset(runs: Runs, options: Options) -> Indices | None:
    """Rows of the used runs: three quarters at random, and one quarter their nearest neighbours.

    The close pairs show how the output varies on the fine scale that the whole table resolves.
    """
    points = runs.standard[runs.used]
    size = subset_size(runs, options)
    if size == len(points):
        return None
    # The seed is fixed so that the form depends on the runs alone.
    order = np.random.default_rng(0).permutation(len(points))
    nearest = spatial.KDTree(points).query(points[order[: size // 4]], 2)[1][:, 1]
    return np.sort(list(dict.fromkeys([*nearest.tolist(), *order.tolist()]))[:size])


def with_inducing_points(best: Candidate, options: Options) -> Candidate:
    """The same, with inducing points if its runs are too many to condition on exactly."""
    form = best.form
    most = _INDUCING_FOR_EACH * max(subset_size(form.runs, options), DEFAULT_SUBSET)
    if len(form.runs.used) <= most or not form.gp.kriging_parts or form.link or form.gp.gradients:
        return best
    rows = choose_inducing(form.gp, best.parameters, most)
    return replace(best, form=replace(form, inducing=rows))


def subset_findings(form: ModelForm) -> Iterator[Finding]:
    """A note that a subset was used."""
    if form.subset is not None:
        draws = form.affordable_draws
        how = f", through {form.centres:,} inducing points" * (form.inducing is not None)
        how += f", at {draws} draws of the hyperparameters" * (draws <= 50)
        yield SUBSET.finding(count=len(form.subset), total=len(form.runs.used), how=how)
