"""Type aliases used throughout."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Seed: TypeAlias = int | np.random.Generator | None
Inference: TypeAlias = Literal["auto", "nuts", "laplace"]  # the kinds that give a posterior
Tail: TypeAlias = Literal["upper", "lower"]
