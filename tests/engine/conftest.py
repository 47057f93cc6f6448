import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests import toys

SLOW = """
import os, time

def evaluate(p):
    time.sleep(float(os.environ.get("SECONDS_A_DRAW", 0)))
    if p["price"] > float(os.environ.get("FATAL_PRICE", "inf")):
        os._exit(1)
    with open(os.environ.get("LOG_OF_CALLS", os.devnull), "a") as log:
        print(os.getpid(), file=log)
    return {"cost": {"wait": 0.0, "treat": p["price"]}, "effect": {"wait": 0.0, "treat": p["gain"]}}
"""


@pytest.fixture
def toy(save):
    """A study whose model the environment can slow down, watch or crash."""
    save(SLOW, "toy.py")
    return save(toys.STUDY, "toy.toml")


@pytest.fixture
def calls(toy, tmp_path, monkeypatch):
    """The process of each call of the toy model since this was last asked."""
    log = tmp_path / "calls.log"
    monkeypatch.setenv("LOG_OF_CALLS", str(log))

    def calls():
        found = log.read_text().split() if log.exists() else []
        log.unlink(missing_ok=True)
        return found

    return calls


@pytest.fixture
def start():
    """Start `python -m …` in a session of its own, and leave nothing of it running."""
    started = []

    def start(line, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-m", *shlex.split(line)]
        started.append(psutil.Popen(command, start_new_session=True, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                each.kill()
        process.wait()


@pytest.fixture
def until():
    def until(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)
        return found

    return until


@pytest.fixture
def checkpoints():
    return lambda out="out": sorted(Path(out, "checkpoints").glob("draws-*.chunk"))
