"""Casts for kernels. Numba compiles a callee again for each constant or narrow integer that it is given."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

as_int = cast(Callable[[Any], int], np.int64)
as_bool = cast(Callable[[Any], bool], np.bool_)
