"""Write quotients and logarithms of exponentials so that they cannot overflow on the way.

exp(x) / (1 + exp(x)) is 1 for a large x, but computed as typed it is infinity over infinity. Here
each side is held as mantissa · exp(exponent), and the exponents cancel before they are raised.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import gradient
from hpvsa.formulas.graph import ONE, ZERO, Node, apply

_LEAST_GUARD = 1e-200
_DEPTH = 5
"""How far down a formula exponentials are looked for."""
_GREATEST_INNER_EXPONENT = 40.0
"""exp(−exp(x)) is 0 from x = 7 on. The rest is room for the other terms of the outer exponent."""


class _Scaled(NamedTuple):
    """A formula written as mantissa · exp(exponent)."""

    mantissa: Node
    exponent: Node = ZERO


def safely_applied(operation: str, *arguments: Node) -> Node:
    """Apply an operation as `apply` does, in a form that cannot overflow on the way."""
    if operation == "div":
        arguments = arguments[0], _with_usable_guard(arguments[1])
    if operation in ("div", "log"):
        parts = [_scaled(argument, _DEPTH) for argument in arguments]
        if all(part.exponent is not ZERO for part in parts):
            first, last = parts[0], parts[-1]
            if operation == "log":
                return apply("log", first.mantissa) + first.exponent
            return first.mantissa * apply("exp", first.exponent - last.exponent) / last.mantissa
    return apply(operation, *arguments)


def with_inner_exponents_capped(roots: Sequence[Node], moving: Sequence[str]) -> list[Node]:
    """Stop x in a Gompertz curve, exp(a·exp(x) + b), once the curve is long past 0 or overflow.

    Its value needs no such care, but its series would be 0 times infinity. x is to change with the
    `moving` symbols, and a is not.
    """
    changing, with_exponential = graph.depending_on(roots, moving), set[Node]()
    for node in filter(changing.__contains__, graph.ordered(roots)):
        if node.operation == "exp" or not with_exponential.isdisjoint(node.arguments):
            with_exponential.add(node)

    def rule(node: Node, arguments: list[Node]) -> Node | None:
        if node.operation != "exp" or node.arguments[0] not in with_exponential:
            return None
        inner = [part for part in graph.ordered(arguments) if part.operation == "exp"]
        inner = [part for part in inner if not graph.names_in([part]).isdisjoint(moving)]
        if len(inner) != 1:  # Two may cancel.
            return None
        stand_in = graph.symbol("inner exponential")
        (exponent,) = graph.replaced(arguments, {inner[0]: stand_in})
        (factor,) = gradient(exponent, [stand_in.name])
        if not graph.names_in([factor]).isdisjoint([stand_in.name, *moving]):
            return None
        size = apply("min", apply("max", graph.absolute(factor), 1e-280), 1)
        capped = apply("min", inner[0].arguments[0], _GREATEST_INNER_EXPONENT - apply("log", size))
        return apply("exp", *graph.replaced([exponent], {stand_in: apply("exp", capped)}))

    return graph.rewritten(roots, rule)


def _with_usable_guard(divisor: Node) -> Node:
    """Raise the guard in max(S, 1e-300) or S + 1e-300 to one that the solver can tell from 0."""
    if divisor.operation not in ("max", "add"):
        return divisor
    parts = (_LEAST_GUARD if 0 < part.value < _LEAST_GUARD else part for part in divisor.arguments)
    return apply(divisor.operation, *parts)


def _scaled(node: Node, depth: int) -> _Scaled:
    """Write a node as mantissa · exp(exponent). With no exponential, the exponent is ZERO."""
    if not (node.arguments and depth):
        return _Scaled(node)
    first, last = node.arguments[0], node.arguments[-1]
    if node.operation == "exp":
        return _Scaled(ONE, first)
    if node.operation == "pow" and first.value > 0:
        return _Scaled(ONE, last * apply("log", first))
    if node.operation not in ("neg", "pow", "mul", "add", "sub"):
        return _Scaled(node)
    a, b = _scaled(first, depth - 1), _scaled(last, depth - 1)
    if a.exponent is ZERO and (b.exponent is ZERO or node.operation == "pow"):
        return _Scaled(node)
    match node.operation:
        case "neg":
            return _Scaled(-a.mantissa, a.exponent)
        case "pow":
            return _Scaled(a.mantissa**last, a.exponent * last)
        case "mul":
            return _Scaled(a.mantissa * b.mantissa, a.exponent + b.exponent)
    if a.exponent is b.exponent:
        return _Scaled(apply(node.operation, a.mantissa, b.mantissa), a.exponent)
    greater = apply("max", a.exponent, b.exponent)
    terms = (term.mantissa * apply("exp", term.exponent - greater) for term in (a, b))
    return _Scaled(apply(node.operation, *terms), greater)
