"""Type aliases used throughout."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Points: TypeAlias = pd.DataFrame | Mapping[str, Any] | ArrayLike  # by name, or by order
Seed: TypeAlias = int | np.random.Generator | None
Inference: TypeAlias = Literal["auto", "nuts", "laplace"]  # the kinds that give a posterior
TailName: TypeAlias = Literal["upper", "lower"]
