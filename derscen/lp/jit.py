"""Compile loops with Numba, which takes most of a second to import. So import this module late."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])
signed: Any = np.int64  # makes an unsigned index fit to mix with others


def compiled(function: Function, **options: Any) -> Function:
    """For a function that Python calls. Its machine code is kept on disk, where there is a place for it."""
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, and no writable home
        return njit(**options)(function)


def uncounted(function: Function) -> Function:
    """The same, if it allocates nothing. Counting references to small arrays costs more than using them."""
    return compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """For what only an `uncounted` function calls."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(error_model="numpy", forceinline=True, **options)(function)


def merged(function: Function) -> Function:
    """The same, compiled as part of its one caller. Each level of calls compiles all below it again."""
    options: dict[str, Any] = {"inline": "always"}
    return njit(**options)(function)
