"""Compile numerical kernels with numba, and keep the machine code for the next run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so threads run it in parallel."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to keep a cache: compile in each process.
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))
