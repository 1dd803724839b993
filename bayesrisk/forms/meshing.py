"""The mesh that a Markov field gets for given runs."""

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.forms.runs import Runs, snap
from bayesrisk.gp.markov.mesh import Mesh, padded_axis
from bayesrisk.inputs.joint import measure_of

# By the number of inputs. One input's limit keeps the precision, a fourth difference, invertible.
MOST_CELLS = {1: 400, 2: 300, 3: 30}
_LEAST_CELLS = {1: 100, 2: 32, 3: 10}
_PADDING_NODES = {1: 6, 2: 6, 3: 3}
_RUNS_A_CELL = 4
_BEYOND = 1e-4  # the probability of an input that may lie in the padding, on each side


def check_dimension(dimension: int) -> None:
    """Refuse inputs too many for a mesh."""
    if dimension not in MOST_CELLS:
        raise InputError(
            f"The markov kernel needs a mesh, and so one to three inputs that vary, not "
            f"{dimension}. Use another kernel."
        )


def build_mesh(runs: Runs, cells: int | None) -> Mesh:
    """A mesh over the runs and the bulk of the inputs, with `cells` along each input."""
    measure = measure_of(runs.inputs)
    points = runs.standard[runs.used]
    count, dimension = points.shape
    if cells is None:
        wanted = round((count / _RUNS_A_CELL) ** (1 / dimension))
        cells = int(np.clip(wanted, _LEAST_CELLS[dimension], MOST_CELLS[dimension] // 2))
    axes = []
    for column, i in zip(points.T, np.flatnonzero(measure.sd), strict=True):
        ends = np.quantile(
            measure.nodes[i], [_BEYOND, 1 - _BEYOND], weights=measure.weights, method="inverted_cdf"
        )
        spanned = np.append(column, snap((ends - measure.mean[i]) / measure.sd[i]))
        axes.append(padded_axis(spanned.min(), spanned.max(), cells, _PADDING_NODES[dimension]))
    return Mesh(axes)
