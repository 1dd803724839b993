"""The paths of an output that has bounds."""

from dataclasses import dataclass
from typing import Any

from bayesrisk._types import Array
from bayesrisk.posterior import Paths
from bayesrisk.runs.transform import Bounds


@dataclass(frozen=True, eq=False)
class BoundedPaths:
    """The `unbounded` paths, cut off."""

    unbounded: Paths
    bounds: Bounds

    polynomial = None

    @property
    def scatter_is_real(self) -> bool:
        """As that of the unbounded paths."""
        return self.unbounded.scatter_is_real

    @property
    def cheaper(self) -> Paths | None:
        """Those that the unbounded paths are built on."""
        return self.unbounded.cheaper

    def scatter(self, X: Any) -> Array:
        """`(paths, n)` sds, once the scattered output is cut off."""
        values = self.unbounded(X)
        sds = self.unbounded.scatter(X) + 0 * values
        return self.bounds.moments(values.ravel(), sds.ravel())[1].reshape(values.shape)

    def __len__(self) -> int:
        return len(self.unbounded)

    def __call__(self, X: Any) -> Array:
        return self.bounds.clip(self.unbounded(X))
