"""Compiles loops with Numba. Importing Numba takes most of a second, so import this module late."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
signed: Any = np.int64  # converts an unsigned index, so that it can be mixed with signed integers


def compiled(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls. Its machine code is cached on disk where possible."""
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, and no writable home
        return njit(**options)(function)


def uncounted(function: Function) -> Function:
    """Like `compiled`, but without reference counting, for a function that allocates nothing.

    Counting references to small arrays takes longer than the arithmetic on them.
    """
    return compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a helper that is called only from within an `uncounted` function."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(error_model="numpy", forceinline=True, **options)(function)


def merged(function: Function) -> Function:
    """Compile a helper inline, as part of its only caller.

    This shortens compilation, because Numba compiles a function again for each level of calls above it.
    """
    options: dict[str, Any] = {"inline": "always"}
    return njit(**options)(function)


def compiled_from(modules: Sequence[ModuleType]) -> Callable[[Function], Function]:
    """A compiler for the functions of some plain modules, which allocate nothing and stay as they are."""
    options: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    for module in modules:
        for _, member in inspect.getmembers(module, inspect.isfunction):
            if member.__module__ == module.__name__:
                register_jitable(**options)(member)
    sources = hashlib.sha256(
        b"".join(Path(inspect.getfile(each)).read_bytes() for each in modules)
    ).hexdigest()

    def compiler(function: Function) -> Function:
        def entry(*arguments: Any) -> Any:
            # Numba's cache watches only this file, but its key includes what a function closes over.
            _ = sources
            return function(*arguments)

        entry.__qualname__ = f"{function.__module__}.{function.__name__}"
        return cast(Function, uncounted(entry))

    return compiler
