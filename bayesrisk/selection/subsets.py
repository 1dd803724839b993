"""Choosing subsets of a large table's runs: to infer hyperparameters, and as inducing points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import spatial, special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.terms import term_count
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.gp.solvers.inducing import choose_inducing
from bayesrisk.runs.runs import Runs, snap
from bayesrisk.selection.candidates import Candidate
from bayesrisk.selection.options import Options
from bayesrisk.selection.structure import ModelStructure

DEFAULT_SUBSET = 500
LEAST_SUBSET = 20
MAX_SUBSET = 2000
_INDUCING_FOR_EACH = 3  # the most inducing points, for each run of the subset


def subset_size(runs: Runs, options: Options) -> int:
    """The number of runs to infer the hyperparameters from.

    A small table or the Markov kernel uses all the runs. Otherwise it is `options.subset`, or by
    default a number that grows with the terms of the smallest polynomial basis.
    """
    if options.is_markov:
        return len(runs.used)
    terms = term_count(runs.standard.shape[1], *options.bases[0])
    default = int(np.clip(2 * terms, DEFAULT_SUBSET, MAX_SUBSET))
    default = max(default * len(runs.used) // runs.observations, LEAST_SUBSET)
    return min(options.subset or default, len(runs.used))


def choose_subset(runs: Runs, options: Options) -> Indices | None:
    """The rows of the used runs to infer the hyperparameters from; None for all of them.

    A tenth lie in each tail of the output, where it may behave as it does nowhere else. Of the
    rest, some are nearest neighbours, which show the fine scale that the whole table resolves.
    """
    points = runs.standard[runs.used]
    size = subset_size(runs, options)
    if size == len(points):
        return None
    # The seed is fixed so that the model structure depends on the runs alone.
    order = np.random.default_rng(0).permutation(len(points))
    nearest = spatial.KDTree(points).query(points[order[: size // 4]], 2)[1][:, 1]
    ranked = _ranked(points, runs.values[runs.used])
    rows = np.concatenate([ranked[: size // 10], ranked[::-1][: size // 10], nearest, order])
    return np.sort(list(dict.fromkeys(rows.tolist()))[:size])


def _ranked(points: Array, outputs: Array) -> Indices:
    """The runs in order of the output that a sum of parabolas predicts for them.

    Runs that were picked by their own outputs would overstate the noise.
    """
    terms = np.column_stack([np.ones(len(points)), points, points**2])
    scores = special.ndtri((stats.rankdata(outputs) - 0.5) / len(outputs))
    return np.argsort(snap(terms @ np.linalg.lstsq(terms, scores)[0]), kind="stable")


def with_inducing_points(best: Candidate, options: Options) -> Candidate:
    """`best`, given inducing points if its runs are too many to condition on exactly."""
    structure = best.structure
    most = _INDUCING_FOR_EACH * max(subset_size(structure.runs, options), DEFAULT_SUBSET)
    if (
        len(structure.runs.used) <= most
        or not structure.gp.kriging_parts
        or structure.link
        or structure.gp.gradients
    ):
        return best
    rows = choose_inducing(structure.gp, best.parameters, most)
    return replace(best, structure=replace(structure, inducing=rows))


SUBSET = Check(
    "subset",
    topic="Inference",
    when="The table is [large](models.md#large-tables).",
    fails=False,
    message=(
        "The model structure and its hyperparameters are inferred from {count:,} of the {total:,} "
        "runs, which "
        "are all that az.loo sees. Predictions and their checks use all the runs{how}."
    ),
    remedy="To use more, raise subset.",
)


def subset_findings(structure: ModelStructure) -> Iterator[Finding]:
    """Yield a note if the hyperparameters were inferred from a subset of the runs."""
    if structure.subset is not None:
        draws = structure.affordable_draws
        how = f", through {structure.centres:,} inducing points" * (structure.inducing is not None)
        how += f", at {draws} draws of the hyperparameters" * (draws <= 50)
        yield SUBSET.finding(count=len(structure.subset), total=len(structure.runs.used), how=how)
