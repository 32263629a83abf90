"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Inputs keep their own precision, so the element type is left open.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | None
# An array for array input, a pandas object for labelled input.
Output: TypeAlias = Any
