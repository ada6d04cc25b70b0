"""Type aliases shared by the whole library."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
Matrix: TypeAlias = Any
"""A dense array or a SciPy sparse array."""
