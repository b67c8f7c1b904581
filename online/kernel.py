"""The one way that this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# A numpy structured array, and one row of it: how kernels carry named state between calls.
Records = NDArray[np.void]
Record = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile and cache. No fast-math: results must not depend on how a loop was vectorised."""
    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
