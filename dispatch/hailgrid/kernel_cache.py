"""A disk cache of compiled kernels that is keyed on everything that a kernel is made of.

Numba's own cache watches only the kernel's file, though it compiles in callees and constants from other files. Here
the key is a digest of the code and the values that the kernel reaches. It is taken from memory, so it is right even
if the files have been replaced since they were imported, and only at the first call, so importing costs nothing.

This is the only file that uses Numba's private parts.
"""

import contextlib
import dis
import functools
import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime.nrt import rtsys
from numba.cpython import hashing  # noqa: F401  Importing it gives the seeds to the linker.
from numba.extending import is_jitted

_LIBRARIES = frozenset({"builtins", "math", "numba", "numpy"})
"""Numba has its own code for these, and keys every cache on its version."""

_compiling = logging.getLogger("hailgrid.compiling")
"""It is told the module of each kernel that must be compiled, which takes seconds."""


def cached(kernel: Any) -> Any:
    """Give a Numba dispatcher this cache, and return it."""
    kernel._cache = _KernelCache(kernel)
    return kernel


def digest_of(kernel: Any) -> str:
    """A name for a kernel's code, options and constants, and for those of all that it calls."""
    parts: list[str] = []
    reached = [kernel]
    for function in reached:
        text, callees = _read(function)
        parts.append(text)
        reached += [callee for callee in callees if callee not in reached]
    return _hashed(parts)


class _KernelCache(NullCache):
    """Each signature of each version of a kernel has files of its own, so no process overwrites another's."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and SciPy, which takes a fifth of a short run. Compiled code
        # needs only its runtime and the seeds of its hashes.
        rtsys.initialize(context)
        cache, compiled = self._open(signature), None
        with cache._guard_against_spurious_io_errors():
            compiled = cache._load_overload(signature, context)
        if compiled is None:
            _compiling.debug("%s", self._kernel.__module__)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        cache = self._open(signature)
        cache.save_overload(signature, compiled)
        for path in Path(cache.cache_path).glob(f"{self._name}-*.nb[ic]"):
            if not path.name.startswith(f"{self._name}-{self._digest}-"):
                with contextlib.suppress(OSError):
                    path.unlink()

    @functools.cached_property
    def _digest(self) -> str:
        return digest_of(self._kernel)

    @property
    def _name(self) -> str:
        return f"{self._kernel.__module__.rpartition('.')[2]}.{self._kernel.__name__}"

    def _open(self, signature: Any) -> Any:
        cache = FunctionCache(self._kernel.py_func)
        python = cache._impl.filename_base.rpartition(".")[2]
        name = f"{self._name}-{self._digest}-{_hashed([*_layouts(signature)])}.{python}"
        cache._cache_file = IndexDataCacheFile(cache.cache_path, name, self._digest)
        return cache


def _layouts(kinds: Any) -> Iterator[str]:
    """Numba's types as text. Its own name for a named tuple leaves out the order of the fields."""
    for kind in kinds:
        yield f"{kind} {getattr(kind, 'fields', '')}"
        yield from _layouts(getattr(kind, "types", ()))


@functools.cache
def _read(function: Any) -> tuple[str, list[Any]]:
    """A digest of one function with the values that it uses, and the functions among those."""
    plain = getattr(function, "py_func", function)
    options = getattr(function, "targetoptions", None) or getattr(function, "jit_options", {})
    cells = [cell.cell_contents for cell in plain.__closure__ or ()]
    used = [*_globals_used(plain.__code__, plain.__globals__)]
    callees: list[Any] = []
    whole = (sorted(options.items()), plain.__code__, plain.__defaults__, cells, used)
    return _hashed([_described(whole, callees.append)]), callees


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The values of the global names that code reads, and of what it reads from modules."""
    value = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield (value := namespace.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            yield (value := getattr(value, instruction.argval))
        elif instruction.opname != "EXTENDED_ARG":
            value = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, namespace)


def _described(value: Any, note_callee: Callable[[Any], None]) -> str:
    """A value as text that is the same in every process."""
    if isinstance(value, CodeType):
        value = (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount)
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}{[_described(each, note_callee) for each in value]}"
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, type):
        return repr((value, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())))
    if is_jitted(value) or (
        isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in _LIBRARIES
    ):
        note_callee(value)
    if hasattr(value, "__name__"):
        return f"{getattr(value, '__module__', '')}.{value.__name__}"
    return repr(value)


def _hashed(parts: list[str]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
