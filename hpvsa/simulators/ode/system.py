"""A system of ordinary differential equations, as formulas, and the states that it fills."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from hpvsa.formulas.graph import ZERO, Node, apply, ordered, symbol
from hpvsa.garbage import collection_paused
from hpvsa.simulators.events import Event
from hpvsa.simulators.simulator import Flow, Outcome


@dataclass(frozen=True, eq=False)
class System:
    """Ordinary differential equations, with the outcomes to compute from their solution.

    Each symbol in the formulas is a state, the time `t`, or an input: a parameter or a control.
    """

    slopes: Mapping[str, Node]
    """By state. Arrays of states are in this order."""
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    new_infections: Mapping[str, Node] = field(default_factory=dict)
    """By infected state: the part of its slope that is new infection."""
    disease_free: Mapping[str, Node] | None = None
    """Formulas of inputs, from which that state settles. States not named are 0."""
    signed: frozenset[str] = frozenset()
    """The states that may go below 0."""
    start_empty: frozenset[str] = frozenset()
    """The states that are declared to start at 0. Those that nothing feeds need not be solved."""
    controls: frozenset[str] = frozenset()
    """The inputs that are 0 unless a strategy sets them."""
    flows: Sequence[Flow] = ()
    """Who moves where. The slopes already include them."""
    events: tuple[Event, ...] = ()
    """Only `solver.solve` and `solver.follow` make these happen."""

    @property
    def along_the_way(self) -> list[Node]:
        """The formulas that are worked out throughout a solve: slopes, integrands and peaks."""
        parts = (x for outcome in self.outcomes.values() for x in (outcome.over_time, outcome.peak))
        return [*self.slopes.values(), *filter(None, parts)]


def never_filled(system: System) -> frozenset[str]:
    """Find the states that start empty and stay so, whatever the inputs.

    Cervical cancer in the men of a stratified model is one.
    """
    return system.start_empty.difference(links_to_fill(system))


@lru_cache(maxsize=32)
@collection_paused()
def links_to_fill(system: System) -> dict[str, int]:
    """Give each state that starts empty but may fill, with the length of its shortest chain.

    All that may differ from 0 is marked, from the symbols upwards and from a slope to its state.
    So each node is met once, however long the chain by which a state fills.
    """
    states = {symbol(name): system.slopes[name] for name in system.start_empty}
    users: dict[Node, list[Node]] = defaultdict(list)
    unmarked: dict[Node, int] = {}  # How many more of its sources it waits for.
    for node in ordered([*states, *states.values()]):
        sources, unmarked[node] = ((states[node],), 1) if node in states else _sources(node)
        for source in sources:
            users[source].append(node)
    marked, links = deque((node, 0) for node, count in unmarked.items() if count == 0), {}
    while marked:
        node, length = marked.popleft()
        for user in users[node]:
            unmarked[user] -= 1
            if unmarked[user] == 0 and user in states:
                links[user.name] = length + 1
                marked.append((user, length + 1))
            elif unmarked[user] == 0:
                marked.appendleft((user, length))
    return links


def _sources(node: Node) -> tuple[tuple[Node, ...], int]:
    """Give the arguments that can make a node differ from 0, and how many of them it takes."""
    match node.operation:
        case "add" | "sub" | "neg":
            return node.arguments, 1
        case "mul":
            return node.arguments, 2
        case "div":
            return node.arguments[:1], 1
    changing = tuple(a for a in node.arguments if a.arguments or a.name)
    at_zero = [ZERO if argument in changing else argument for argument in node.arguments]
    if changing and apply(node.operation, *at_zero) is ZERO:
        return changing, 1
    return (), int(node is ZERO)
