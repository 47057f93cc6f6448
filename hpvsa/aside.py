"""A second process that takes slow imports, and the pure functions that need them, off a command.

Importing matplotlib and scikit-learn and drawing the figures take longer than a bundled study's
model runs, and hold the GIL. joblib's processes would not do: they start only once joblib is
imported, and outlive a parent that is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from hpvsa.startup import tune_process

Result = TypeVar("Result")

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; import hpvsa.aside; hpvsa.aside.serve()"
_helpers: list[tuple[Any, ThreadPoolExecutor]] = []


@contextmanager
def second_process(wanted: bool = True) -> Iterator[None]:
    """Within this, `aside` uses a second process, if there is a core for one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError):
        if wanted and (cores or 1) > 1:
            process = subprocess.Popen(
                [sys.executable, "-c", _SERVE, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            _helpers.append((process, ThreadPoolExecutor(1)))
    try:
        yield
    finally:
        while _helpers:
            process, messenger = _helpers.pop()
            process.kill()
            messenger.shutdown(cancel_futures=True)
            with suppress(OSError), process:
                pass


def aside(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """Start a call that changes nothing, and return a function that waits for its result.

    With no second process, or if the call fails there, waiting makes the call here.
    """
    call = partial(function, *arguments)
    if not _helpers:
        return call
    process, messenger = _helpers[-1]
    reply = messenger.submit(_ask, process, pickle.dumps(call))
    return lambda: answer[0] if (answer := reply.result()) else call()


def preload(*modules: str) -> None:
    """Have the second process import what it will need, while this one is busy."""
    aside(_import_all, modules)


def _import_all(modules: tuple[str, ...]) -> None:
    for module in modules:
        import_module(module)


def _ask(process: Any, request: bytes) -> list[Any]:
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        return []


def serve() -> None:
    """Answer each request with a list of its result, or an empty one, until the parent ends."""
    tune_process()
    replies, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply = pickle.dumps([pickle.loads(requests.get())()])
        except Exception:
            reply = pickle.dumps([])
        replies.write(reply)
        replies.flush()
