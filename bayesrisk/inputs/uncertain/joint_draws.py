"""Draws of the inputs' whole distribution: of every uncertain marginal, and of correlations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial, special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.uncertain.averaging import draw_uniforms
from bayesrisk.inputs.uncertain.estimable import GRID
from bayesrisk.inputs.uncertain.marginals import DRAWS, Calibrated, Inferred, Uncertain


class Source(NamedTuple):
    """A source of uncertainty: inputs known from one set of measurements, or from a posterior.

    `measurements` is their number, or None for a posterior.
    """

    columns: list[int]
    measurements: int | None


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


@dataclass(frozen=True, eq=False)
class JointDraws:
    """`DRAWS` posterior draws of the inputs' joint distribution, as maps from normal scores.

    Attributes
    ----------
    marginals : mapping
        The uncertain ones, by column.
    latent : (d, d) array
        The stated correlation of the normal scores or, within a `paired` group, the measured one.
    """

    marginals: Mapping[int, Uncertain]
    latent: Array
    paired: Sequence[list[int]]

    @cached_property
    def sources(self) -> list[Source]:
        """The uncertain inputs, grouped by the measurements or posterior that they come from."""
        counts = {i: m.count for i, m in self.marginals.items() if isinstance(m, Inferred)}
        alone = [[i] for i in counts if not any(i in group for group in self.paired)]
        measured = [Source(group, counts[group[0]]) for group in [*self.paired, *alone]]
        drawn = [i for i in self.marginals if i not in counts]
        return measured + [Source(drawn, None)] * bool(drawn)

    def alike(self) -> Iterator[list[int]]:
        """Yield the groups of inputs that have equally many measurements, so may be paired."""
        groups: dict[int, list[int]] = {}
        for i, marginal in self.marginals.items():
            if _can_be_paired(marginal):
                groups.setdefault(marginal.count, []).append(i)
        return (group for group in groups.values() if len(group) > 1)

    def _measured_together(self) -> Iterator[list[int]]:
        """Yield the groups of inputs whose measurements bear out their stated correlation."""
        for alike in self.alike():
            stated = np.array([i for i in alike if not any(i in group for group in self.paired)])
            if not len(stated):
                continue
            count, numbers = sparse.csgraph.connected_components(self._among(stated) != 0)
            for group in (stated[numbers == number].tolist() for number in range(count)):
                scores = self._scores(group)
                matrix = self._among(group)
                gain = ((scores - np.linalg.solve(matrix, scores)) * scores).sum(axis=0).mean()
                if gain > np.linalg.slogdet(matrix)[1] and len(group) > 1:
                    yield group

    def _among(self, columns: Sequence[int] | Indices) -> Array:
        return self.latent[np.ix_(columns, columns)]

    def _scores(self, columns: Sequence[int]) -> Array:
        return scores_of_values([self.marginals[i] for i in columns])

    @cached_property
    def _drawn(self) -> tuple[dict[int, Indices], list[Array]]:
        """What each joint draw is made of: a draw of each marginal, and of each paired correlation.

        The first result has, by column, the `(DRAWS,)` rows of that marginal's tables. The second
        has, for each paired group, `(DRAWS, k, k)` maps of its scores. Inputs that were measured
        together err together, as the means and sds of a normal sample do.
        """
        rng = np.random.default_rng(0)
        rows = {
            i: np.arange(DRAWS) if isinstance(m, Calibrated) else rng.permutation(DRAWS)
            for i, m in self.marginals.items()
        }
        tree = spatial.KDTree(special.ndtri(draw_uniforms()[:2].T))
        mixers = []
        for group in [*self.paired, *self._measured_together()]:
            cholesky = np.linalg.cholesky(self._among(group))
            count = self.marginals[group[0]].count
            if group in self.paired:
                # Under this prior, the variance of any sum has the posterior that it has alone.
                wishart = stats.wishart(count + len(group) - 2, np.eye(len(group))).rvs(DRAWS, rng)
                sizes, axes = np.linalg.eigh(wishart)
                factors = cholesky @ (axes / np.sqrt(sizes)[:, None]) @ axes.mT
                sds = np.linalg.norm(factors, axis=2)
                factors /= sds[..., None]
                mixers.append(factors @ np.linalg.inv(cholesky))
            else:
                factors = cholesky[None]
                squares = np.linalg.cholesky(self._among(group) ** 2)
                sds = rng.standard_normal((DRAWS, len(group))) @ squares.T
            means = (factors @ rng.standard_normal((DRAWS, len(group), 1)))[..., 0]
            scores = special.ndtri((stats.rankdata([sds, means], axis=1) - 0.5) / DRAWS)
            rows |= {i: tree.query(scores[..., k].T)[1] for k, i in enumerate(group)}
        return rows, mixers

    def mixer(self, draw: int) -> Array:
        """The `(d, d)` matrix that gives correlated scores the correlation of one joint draw."""
        matrix = np.eye(len(self.latent))
        for group, mixers in zip(self.paired, self._drawn[1], strict=True):
            matrix[np.ix_(group, group)] = mixers[draw]
        return matrix

    def moved(self, scores: Array, points: Array, widened: Array, draws: Indices) -> Array:
        """The `(draws, m, d)` places to which each joint draw moves `(m, d)` points.

        The scores are the correlated ones, and `widened` is the `(d, len(SCORES))` quantiles.
        """
        rows, mixers = self._drawn
        moved = np.repeat(points.T[:, None], len(draws), axis=1)
        drawn_scores = {i: scores[None, :, i] for i in self.marginals}
        for group, mixer in zip(self.paired, mixers, strict=True):
            drawn_scores |= dict(
                zip(group, (mixer[draws] @ scores.T[group]).swapaxes(0, 1), strict=True)
            )
        for i, marginal in self.marginals.items():
            # As a change from the widened table, whose fine grid then gives the digits.
            at = marginal.tables[rows[i][draws]]
            table = np.interp(GRID, SCORES, widened[i])
            moved[i] += _between(at, drawn_scores[i]) - _between(table[None], scores[None, :, i])
            least = min(widened[i, 0], at[:, 0].min())
            np.clip(moved[i], least, max(widened[i, -1], at[:, -1].max()), out=moved[i])
        return moved.transpose(1, 2, 0)

    def features(self, source: Source, direction: Array) -> Array:
        """`(DRAWS, k)` summaries of each draw of a source's inputs, on which a tail may depend.

        They are three quantiles of each input and, for paired inputs, their spread along the tail's
        `direction`.
        """
        rows, mixers = self._drawn
        places = np.searchsorted(GRID, [-2.5, 0, 2.5])
        columns = [self.marginals[i].tables[:, places][rows[i]] for i in source.columns]
        if source.columns in self.paired:
            source_direction = direction[source.columns]
            mixer = mixers[self.paired.index(source.columns)]
            matrix = self._among(source.columns)
            loads = np.linalg.solve(matrix, source_direction) @ mixer @ np.linalg.cholesky(matrix)
            columns.append(np.linalg.norm(loads, axis=1, keepdims=True))
        return np.hstack(columns)


def _can_be_paired(marginal: Uncertain) -> bool:
    return isinstance(marginal, Inferred) and marginal.values is not None and not marginal.censored


def _between(tables: Array, scores: Array) -> Array:
    """Interpolate `(k, len(GRID))` tables of quantiles at `(k, m)` or `(1, m)` normal scores."""
    places = (np.clip(scores, GRID[0], GRID[-2]) - GRID[0]) / (GRID[1] - GRID[0])
    steps = places.astype(np.intp)
    cells = steps + np.arange(len(tables))[:, None] * len(GRID)
    below = tables.take(cells)
    return below + (tables.take(cells + 1) - below) * (places - steps)
