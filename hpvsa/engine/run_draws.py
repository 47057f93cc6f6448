"""The draws of a run: which rows of the design they are, their inputs, and their outcomes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hpvsa.activity import Activity
from hpvsa.arrays import Floats, Ints
from hpvsa.engine.chunks import Chunk, InputBlock, joined
from hpvsa.engine.conditions import LEAST_SHARE, Selection, screen
from hpvsa.engine.job import FIRST_DRAWS
from hpvsa.engine.resume.checkpoints import Store
from hpvsa.engine.stages import Stages
from hpvsa.errors import InputError, RunError, listing
from hpvsa.results.format import ROWS
from hpvsa.status import EXPLANATIONS, Status, is_valid
from hpvsa.study.conditions import Conditions

_FIRST_CHECK = 4096


class RunDraws:
    """Selects a run's draws from its design, solves them and reads them back."""

    def __init__(self, stages: Stages) -> None:
        self.stages, self.job = stages, stages.job
        # A posterior's draws have met them already.
        self.conditions = self.job.plan.study.conditions if self.job.fit is None else None
        self.selection = self.job.selection or Selection.empty(self.conditions)

    @property
    def store(self) -> Store:
        return self.stages.stores["draws"]

    def select(self, wanted: int) -> int:
        """Find rows that meet the conditions, and return how many there are, up to `wanted`."""
        if self.conditions is None:
            return wanted
        with Activity("Draws that meet the conditions", wanted) as passed:
            return self._select(wanted, self.conditions, passed)

    def _select(self, wanted: int, conditions: Conditions, passed: Activity) -> int:
        job = self.job
        work = partial(screen, job.bound, conditions)

        def candidates(start: int, stop: int) -> InputBlock:
            return InputBlock.of(job.sampler.inputs(start, stop), start)

        table = job.plan.space.table
        available = len(next(iter(table.values()))) if table else math.inf
        count, tested = len(self.selection.kept), self.selection.tested
        while count < wanted and tested < available:
            # The share is judged at fixed counts, so that the verdict never depends on the workers.
            check = max(_FIRST_CHECK, 2 ** tested.bit_length())
            expected = math.ceil(1.05 * (wanted - count) * (tested + 1) / (count + 1)) + 16
            stop = int(min(check, tested + expected, available))
            passed.done = count
            for chunk in self.stages.fill("candidates", range(tested, stop), work, candidates):
                passed.done += int((~chunk.arrays["fails"].any(axis=1)).sum())
            for chunk in joined(self.stages.stores["candidates"].read(tested, stop), ROWS):
                self.selection = self.selection.extended(chunk, wanted)
            count, tested = len(self.selection.kept), self.selection.tested
            hopeless = count + 2 * math.sqrt(count) + 3 < LEAST_SHARE * tested
            none_in_table = tested == available and not count
            is_judged = not table and tested == check and count < wanted
            if none_in_table or (is_judged and hopeless):
                self.stages.discard()
                cause = self.selection.too_few(conditions)
                raise InputError(f"{job.plan.study.source}: conditions: {cause}")
        return min(wanted, len(self.selection.kept))

    def places(self, start: int, stop: int) -> Ints:
        """Where some draws lie in the design."""
        return self.selection.kept[start:stop] if self.conditions else np.arange(start, stop)

    def base_and_first(self, count: int, rows: int) -> tuple[Ints, Floats]:
        """Number the first independent draws, and give their inputs after the base case's."""
        job = self.job
        first = min(rows, count * job.sampler.block)
        chosen = np.flatnonzero(job.sampler.independent(self.places(0, first)))[:count]
        inputs = [job.bound.base_case().inputs, self.block(0, first).inputs[chosen]]
        return chosen, np.vstack(inputs)

    def block(self, start: int, stop: int) -> InputBlock:
        """The inputs of the draws from `start` to `stop`."""
        places, inputs = self.places(start, stop), self.job.sampler.inputs
        if not self.conditions:
            return InputBlock(start, np.array(inputs(start, stop), order="C"), places)
        batches = np.split(places, np.flatnonzero(np.diff(places // ROWS)) + 1)
        parts = [inputs(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]] for rows in batches]
        return InputBlock(start, np.vstack(parts), places)

    def solve(self, rows: int, stop_if_broken: bool) -> None:
        """Solve those of the first `rows` draws that are not stored yet."""
        first = min(rows, FIRST_DRAWS * self.job.sampler.block)
        with Activity("Model runs", rows, self.stages.done("draws", rows)) as runs:
            for chunk in self.stages.fill("draws", range(rows), self.job.bound.solve, self.block):
                runs.done += chunk.stop - chunk.start
                if stop_if_broken and chunk.start < first:
                    self._stop_if_all_failed(first)

    def _stop_if_all_failed(self, first: int) -> None:
        chunk = next(joined(self.store.read(0, first), first), None)
        if chunk is None or chunk.stop < first or is_valid(chunk.arrays["status"]).all(1).any():
            return
        cause = self.store.errors.get(0) or EXPLANATIONS[Status(chunk.arrays["status"][0].max())]
        self.stages.discard()
        values = zip(self.job.bound.varying, chunk.arrays["inputs"][0], strict=True)
        raise RunError(
            f"{self.job.plan.study.source}: the model failed in each of its first {first} "
            f"run(s): {cause}\nThe first had: {listing(f'{k} = {x:g}' for k, x in values)}."
        )

    def chunks(self, rows: int) -> Iterator[Chunk]:
        """The solved draws, with all the variables that results give a draw."""
        sampler = self.job.sampler
        for chunk in joined(self.store.read(0, rows), ROWS // 16):
            places = self.places(chunk.start, chunk.stop)
            arrays = chunk.with_validity()
            arrays |= {
                "replicate": sampler.replicate(places),
                "independent": sampler.independent(places),
            }
            if self.conditions:
                arrays["candidate"] = places
            if sampler.position:
                arrays["position"] = sampler.position(chunk.start, chunk.stop)
            yield Chunk(chunk.start, arrays)
