"""The CVaRs of many weighted samples at once, compiled, and with no sorting."""

from bayesrisk._compiled import compiled
from bayesrisk._types import Array

_HALVINGS = 16  # of the range that holds a VaR; its error moves the CVaR far less


@compiled
def fill_tail_means(samples: Array, probabilities: Array, share: float, means: Array) -> None:
    """Fill in, for each row of `samples`, the mean of its highest values that make up `share`.

    The `probabilities` of the columns may leave out the part of a sample that is far below that.
    """
    for row in range(len(samples)):
        values = samples[row]
        below = values[0]
        above = values[0]
        for value in values:
            below = min(below, value)
            above = max(above, value)
        for _ in range(_HALVINGS):
            middle = (below + above) / 2
            beyond = 0.0
            for point in range(len(values)):
                probability = probabilities[point]
                beyond += probability if values[point] > middle else 0.0
            if beyond > share:
                below = middle
            else:
                above = middle
        excess = 0.0
        for point in range(len(values)):
            excess += probabilities[point] * max(values[point] - above, 0.0)
        means[row] = above + excess / share
