"""Keep a command's start and end short: for the bundled studies, they outlast the model runs."""

import atexit
import gc
import os
import sys


def tune_process() -> None:
    """Only for a process that is hpvsa's own."""
    # Imports make many objects that live for good, and Python would search them again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would otherwise spin, from the moment it loads, on cores that we need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Where Dask is installed, xarray imports all of it only to see whether it is in use.
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def allow_dask() -> None:
    if sys.modules.get("dask", True) is None:
        del sys.modules["dask"]
