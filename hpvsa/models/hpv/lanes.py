"""Arithmetic on several solves side by side, as explicit vector instructions.

A function of `Lanes` runs once, while numba compiles, and each operation in it writes one LLVM
vector instruction. Its Python loops thus unroll, and nothing is left to the auto-vectoriser. LLVM
maps the vectors to whatever registers the processor has. No operation mixes lanes, so a solve's
result cannot depend on its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 8

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS_OF_ONE = 1023 << 52


@dataclass(frozen=True)
class Mask:
    """A truth value in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask(self.builder, self.builder.not_(self.value))

    def choose(self, if_true: "Lanes | float", if_false: "Lanes | float") -> "Lanes":
        chosen = self.builder.select(self.value, _vector(if_true), _vector(if_false))
        return Lanes(self.builder, chosen)


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[["Lanes", Any], "Lanes"]:
    def operation(self: "Lanes", other: Any) -> "Lanes":
        if not isinstance(other, Lanes | float | int):
            return NotImplemented
        a, b = (other, self) if reflected else (self, other)
        # "contract" allows fused multiply-adds, and no other liberty with rounding.
        value = getattr(self.builder, instruction)(_vector(a), _vector(b), flags=["contract"])
        return Lanes(self.builder, value)

    return operation


def _comparison(symbol: str) -> Callable[["Lanes", "Lanes | float"], Mask]:
    def operation(self: "Lanes", other: "Lanes | float") -> Mask:
        return Mask(self.builder, self.builder.fcmp_ordered(symbol, self.value, _vector(other)))

    return operation


@dataclass(frozen=True)
class Lanes:
    """A float in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        name = f"llvm.fabs.v{WIDTH}f64"
        fabs = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Lanes(self.builder, self.builder.call(fabs, [self.value]))

    def at_most(self, other: "Lanes | float") -> "Lanes":
        return (self < other).choose(self, other)

    def at_least(self, other: "Lanes | float") -> "Lanes":
        return (self > other).choose(self, other)

    def rough_inverse_root(self, n: int) -> "Lanes":
        """x^(−1/n) to within 7%, for x > 0: a float's bits are nearly its logarithm."""
        builder = self.builder
        high = builder.lshr(builder.bitcast(self.value, _BITS), ir.Constant(_BITS, [32] * WIDTH))
        divided = builder.mul(high, ir.Constant(_BITS, [2**32 // n] * WIDTH))
        bits = builder.sub(ir.Constant(_BITS, [_BITS_OF_ONE + _BITS_OF_ONE // n] * WIDTH), divided)
        return Lanes(builder, builder.bitcast(bits, _FLOATS))


def _vector(x: Lanes | float) -> ir.Value:
    return x.value if isinstance(x, Lanes) else ir.Constant(_FLOATS, [float(x)] * WIDTH)


@dataclass(frozen=True)
class Table:
    """An array of shape (rows, WIDTH), read and written a row at a time."""

    builder: ir.IRBuilder
    data: ir.Value

    def __getitem__(self, row: int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._address(row), align=8))

    def __setitem__(self, row: int, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._address(row), align=8)

    def _address(self, row: int) -> ir.Value:
        first = self.builder.gep(self.data, [ir.Constant(ir.IntType(64), row * WIDTH)])
        return self.builder.bitcast(first, _FLOATS.as_pointer())


def across_lanes(function: Callable[[Table], Mask]) -> Any:
    """Make `function` callable in kernels. It takes an array, and returns its mask as bits."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        _align_stack(builder)
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        mask = function(Table(builder, array.data))
        return builder.zext(builder.bitcast(mask.value, ir.IntType(WIDTH)), ir.IntType(64))

    def typed(context: Any, table: Any) -> Any:
        return types.int64(types.float64[:, ::1]), generate

    return intrinsic(typed)


def _align_stack(builder: ir.IRBuilder) -> None:
    """Keep vectors that spill to the stack from straddling cache lines.

    LLVM aligns a frame only for a variable that needs it. The empty assembly keeps this one alive.
    """
    with builder.goto_entry_block():
        variable = builder.alloca(_FLOATS)
        variable.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [variable.type]), "", "r", [variable], True)
