"""The simulator of continuous time, which sums a model's flows into differential equations."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import TIME, ZERO, Node, total
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode import bracket, solver
from hpvsa.simulators.ode.control import optimum, starts
from hpvsa.simulators.ode.control.batch import Problem, with_time_cut
from hpvsa.simulators.ode.control.robust import schedule
from hpvsa.simulators.ode.cutting import long_tables
from hpvsa.simulators.ode.equilibria.steady import equilibrium
from hpvsa.simulators.ode.failures import why_failed
from hpvsa.simulators.ode.interrupted import Interrupted, finer
from hpvsa.simulators.ode.reacting import find_switches
from hpvsa.simulators.ode.reproduction import mistakes
from hpvsa.simulators.ode.reproduction.effective import EffectiveNumber, effective_number
from hpvsa.simulators.ode.reproduction.number import reproduction_number
from hpvsa.simulators.ode.reproduction.recalibration import recalibrate
from hpvsa.simulators.ode.singular_start import moved_on
from hpvsa.simulators.ode.solver import DetailedTrajectory
from hpvsa.simulators.ode.system import System
from hpvsa.simulators.simulator import TOLERANCE, Mistake, Simulator, Solution, Trajectory
from hpvsa.simulators.triggers import CourseOf, Switches, Trigger
from hpvsa.status import Status


class OdeSimulator(Simulator):
    """Solves differential equations, and finds their equilibria, R0 and optimal policies."""

    name = "a model of differential equations"
    version = solver.VERSION

    @cached_property
    def system(self) -> System:
        """The equations: a state's slope is its inflows and its own terms, less its outflows."""
        model = self.compartments
        gains = _sums([*((flow.target, flow.amount) for flow in model.flows), *model.equations])
        losses = _sums((flow.source, flow.amount) for flow in model.flows)
        infecting = [(flow.target, flow.amount) for flow in model.flows if flow.infects]
        infections = _sums([*infecting, *model.new_infections])
        return System(
            slopes={name: gains.get(name, ZERO) - losses.get(name, ZERO) for name in model.starts},
            outcomes=model.outcomes,
            infected=model.infected,
            new_infections={
                name: new for name, new in infections.items() if name in model.infected
            },
            disease_free=model.disease_free,
            signed=model.signed,
            start_empty=frozenset(name for name, start in model.starts.items() if start is ZERO),
            controls=model.controls,
            flows=model.flows,
        )

    @property
    def formulas(self) -> list[Node]:
        return list(self.system.slopes.values())

    @cached_property
    def _interrupted(self) -> Interrupted:
        return Interrupted(self.compartments, self.system)

    def solve(self, start: Floats, course: Course, tolerance: float = TOLERANCE) -> Solution:
        def job(bounds: Floats | None) -> Solution:
            own = bracket.bounded(course, bounds)
            if self.compartments.events or course.restarts:
                return self._interrupted.solve(start, own, tolerance)
            found = solver.solve(self.system, start, own, tolerance)
            return Solution(found.outcomes, found.end, found.status)

        def wanted(found: Solution) -> list[Floats]:
            return [values[:, None] for values in found.outcomes.values()] or [found.end]

        return bracket.bracketed(job, wanted, self._would_crawl(start), tolerance).kept

    def follow(
        self,
        start: Floats,
        course: Course,
        formulas: Sequence[Node],
        times: Floats,
        *,
        integrate: bool,
    ) -> Trajectory:
        def job(bounds: Floats | None) -> DetailedTrajectory:
            own = bracket.bounded(course, bounds)
            if self.compartments.events or course.restarts:
                return self._interrupted.follow(start, own, formulas, times, integrate)
            return solver.follow(self.system, start, own, formulas, times, integrate=integrate)

        def wanted(path: DetailedTrajectory) -> list[Floats]:
            return [path.values, path.integrals]

        path = bracket.bracketed(job, wanted, self._would_crawl(start), TOLERANCE).kept
        return Trajectory(path.values, path.integrals, path.status)

    def _would_crawl(self, start: Floats) -> Bools:
        """Say, by solve, whether a Taylor method would have to follow a long chain as it fills."""
        has_chain = bracket.has_empty_chain(self.system, start)
        if has_chain.any() and solver.is_uniformised(self._interrupted.with_events):
            return np.zeros(len(start), bool)
        return has_chain

    def why_failed(
        self, start: Floats, course: Course, tolerance: float, labels: Mapping[Node, str]
    ) -> str:
        if self.compartments.events or course.restarts:
            return self._interrupted.why_failed(start, course, tolerance, labels)
        return why_failed(self.system, start, course, tolerance, labels)

    def switches(
        self,
        start: Floats,
        triggers: Sequence[Trigger],
        course_of: CourseOf,
        tolerance: float,
        labels: Mapping[Node, str],
    ) -> Switches:
        def job(bounds: Floats | None) -> Switches:
            def own(times: Mapping[Trigger, Floats]) -> Course:
                return bracket.bounded(course_of(times), bounds)

            return find_switches(self._interrupted, start, triggers, own, tolerance, labels)

        def wanted(found: Switches) -> list[Floats]:
            return list(found.times.values())

        has_chain = bracket.has_empty_chain(self.system, start)
        found = bracket.bracketed(job, wanted, has_chain, finer(tolerance))
        return bracket.with_agreed_restarts(found, tolerance)

    def equilibrium(
        self, start: Floats, inputs: Mapping[str, Floats], horizon: float
    ) -> tuple[Floats, Ints]:
        states, status = equilibrium(self.system, start, inputs)
        # A formula may be 0/0 at the start itself, so a failed search is tried from just after it.
        rows = np.flatnonzero(status == Status.SOLVER_GAVE_UP)
        if len(rows):
            inputs = {name: column[rows] for name, column in inputs.items()}
            step = np.full((1, 1), 1e-14 * horizon)
            columns = {name: column[:, None] for name, column in inputs.items()}
            later = moved_on(self.system, start[rows], columns | {TIME.name: step}, step)
            states[rows], status[rows] = equilibrium(self.system, later, inputs)
        return states, status

    def reproduction_number(self, start: Floats, inputs: Mapping[str, Floats]) -> Floats:
        return reproduction_number(self.system, start, inputs)

    def effective_number(self) -> EffectiveNumber:
        return effective_number(self.system)

    def recalibrate(
        self, start: Floats, inputs: Mapping[str, Floats], caps: Mapping[str, float], target: float
    ) -> tuple[dict[str, Floats], Floats, Ints]:
        return recalibrate(self.system, start, inputs, caps, target)

    def obstacles(self) -> Iterable[Mistake]:
        too_long = list(long_tables(self.system.along_the_way, self.system.slopes))
        return too_long or mistakes.obstacles(self.system)

    def mistakes(self, base: Mapping[str, float], typed: Iterable[str]) -> Iterable[Mistake]:
        return mistakes.in_base_case(self.system, self.compartments.starts, base, typed)

    def protects_at_the_start(self, name: str, base: Mapping[str, float]) -> bool:
        return mistakes.protects_at_the_start(self.system, self.compartments.starts, name, base)

    def control_problem(self, start: Floats, course: Course, **aim: Any) -> Problem:
        return with_time_cut(Problem(self.system, start, course, **aim))

    def further_starts(self, problem: Problem) -> int:
        has_rivals = starts.has_rival_optima(problem)
        return len(starts.further_starts(len(problem.bounds))) if has_rivals else 0

    optimise = staticmethod(optimum.optimise)
    optimise_robustly = staticmethod(schedule.optimise_robustly)


def _sums(terms: Iterable[tuple[str | None, Node]]) -> dict[str, Node]:
    """Add up the terms of each state, in the order given."""
    by_state = defaultdict(list)
    for state, term in terms:
        by_state[state].append(term)
    return {state: total(own) for state, own in by_state.items() if state is not None}
