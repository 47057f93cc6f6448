"""Keep a command's start and end short: for the bundled studies, they outlast the model runs."""

import atexit
import gc
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _WithoutDask(PathFinder):
    """Python's usual finder, to which Dask looks just as it would if it were not installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


def tune_process() -> None:
    """Only for a process that is hpvsa's own."""
    # Imports make many objects that live for good, and Python would search them again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would otherwise spin, from the moment it loads, on cores that we need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # After a prompt exit, multiprocessing's tracker frees the pools' locks. It need not say so.
    quiet = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, quiet))
    # Where Dask is installed, xarray imports all of it only to see whether it is in use.
    _swap_finder(PathFinder, _WithoutDask)


def allow_dask() -> None:
    _swap_finder(_WithoutDask, PathFinder)


def _swap_finder(old: Any, new: Any) -> None:
    sys.meta_path[:] = [new if finder is old else finder for finder in sys.meta_path]
