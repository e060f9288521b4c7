"""The decorators and array types of the compiled loops."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from hailgrid.kernel_cache import cached

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array; its dtype stands beside the kernels that use it."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_LEAF_OPTIONS: dict[str, Any] = {**_OPTIONS, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. It releases the GIL, so a long solve blocks no heartbeat."""
    return _compiled(function, **_OPTIONS)


def leaf(function: _Function) -> _Function:
    """A kernel that neither allocates nor returns arrays, and so skips their reference counting."""
    return _compiled(function, **_LEAF_OPTIONS)


def jitable(function: _Function) -> _Function:
    """A plain function that kernels may call too."""
    return _callable_from_kernels(function)


def hot(function: _Function) -> _Function:
    """A leaf that is copied into each caller, because passing its many arguments would slow an inner loop."""
    return _compiled(function, **_LEAF_OPTIONS, forceinline=True)


def shared(function: _Function) -> _Function:
    """A leaf that Python runs as it is written, since for a few values that is quicker than calling a kernel."""
    return _callable_from_kernels(function, _nrt=False, forceinline=True, error_model="numpy")


def inlined(function: _Function) -> _Function:
    """Like `shared`, but it may return arrays: it becomes part of its caller, which counts the references."""
    return _callable_from_kernels(function, inline="always")


def bound(function: Callable[..., _Result], *first: Any, like: tuple[Any, ...]) -> Callable[..., _Result]:
    """A kernel with its `first` arguments given. The others must have the types of `like`, which is not checked.

    Numba otherwise works out every argument's type at each call, which for a `Metric` takes longer than a leg does.
    """
    signature = tuple(map(numba.typeof, (*first, *like)))
    return partial(cast(Any, function).compile(signature), *first)


def _compiled(function: _Function, **options: Any) -> _Function:
    return cast(_Function, cached(numba.njit(**options)(function)))


def _callable_from_kernels(function: _Function, **options: Any) -> _Function:
    vars(function)["jit_options"] = options  # They are part of its callers' keys in the cache.
    return register_jitable(**options)(function) if options else register_jitable(function)


def grown(array: NDArray[Any], length: int, fill: float = 0) -> NDArray[Any]:
    """A copy of `array` with `length` rows, the new ones set to `fill`."""
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    if fill:
        larger.fill(fill)
    larger[: len(array)] = array
    return larger
