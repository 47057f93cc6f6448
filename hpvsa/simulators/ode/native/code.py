"""Write one function in LLVM's language: its values, its memory, and its loops and branches.

A *lane* is one element of a SIMD vector, and holds one solve. Python code that computes with
`Lanes`, `Mask` and `Integer` runs once, and each operation in it writes one LLVM instruction. So
its Python loops unroll, and nothing is left to the auto-vectoriser. LLVM maps the vectors to the
processor's registers. No arithmetic mixes lanes, so no result depends on its neighbours.

The function is written as text, which is several times quicker than using llvmlite's objects.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, Generic, Self, TypeVar

WIDTH = 8

_BITS_OF_ONE = 1023 << 52


def shaped(element: str, width: int) -> str:
    """Name LLVM's type for so many elements: a vector, or a scalar for a width of 1."""
    return element if width == 1 else f"<{width} x {element}>"


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """A value of the generated code, known by its name in LLVM's text."""

    code: "Code"
    name: str
    width: int = 1

    element = ""

    @property
    def kind(self) -> str:
        return shaped(self.element, self.width)

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("This is known only when the code runs: use `when` or `choose`.")

    def like(self, other: Any) -> Self:
        """Give `other`, which may be a Python number, as a value of this kind."""
        if isinstance(other, Value):
            return other  # type: ignore[return-value]
        if self.element == "double":
            text = f"0x{struct.pack('>d', other).hex()}"
        else:
            text = str(int(other))
        name = text if self.width == 1 else f"splat ({self.element} {text})"
        return type(self)(self.code, name, self.width)

    def result(self, instruction: str) -> Self:
        """Write an instruction whose result is of this kind, and give that result."""
        return type(self)(self.code, self.code.assign(instruction), self.width)


def _binary(instruction: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def operation(self: Value, other: Any) -> Any:
        if not isinstance(other, type(self) | float | int):
            return NotImplemented
        a, b = (self.like(other), self) if reflected else (self, self.like(other))
        return self.result(f"{instruction} {a}, {b.name}")

    return operation


def _comparison(instruction: str) -> Callable[[Any, Any], "Mask"]:
    def operation(self: Value, other: Any) -> Mask:
        name = self.code.assign(f"{instruction} {self}, {self.like(other).name}")
        return Mask(self.code, name, self.width)

    return operation


class Mask(Value):
    """A truth value in each lane, or a single one."""

    element = "i1"
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")

    def __invert__(self) -> "Mask":
        return self ^ True

    def choose(self, if_true: Any, if_false: Any) -> Any:
        """Select lane by lane, as `numpy.where` does. Two Python numbers give `Lanes`."""
        values = [x for x in (if_true, if_false) if isinstance(x, Value)]
        model = values[0] if values else Lanes(self.code, "", self.width)
        return model.result(f"select {self}, {model.like(if_true)}, {model.like(if_false)}")

    def bits(self) -> "Integer":
        """Pack the mask into an integer, whose bit i is lane i."""
        packed = self.code.assign(f"bitcast {self} to i{self.width}")
        return Integer(self.code, self.code.assign(f"zext i{self.width} {packed} to i64"))

    def any(self) -> "Mask":
        """Say whether any lane is true, as a single truth value."""
        return self.bits() > 0

    def all(self) -> "Mask":
        """Say whether every lane is true, as a single truth value."""
        return ~(~self).any()


class Integer(Value):
    """One 64-bit integer."""

    element = "i64"
    __add__ = __radd__ = _binary("add")
    __mul__ = __rmul__ = _binary("mul")
    __sub__, __rsub__ = _binary("sub"), _binary("sub", reflected=True)
    __floordiv__, __mod__ = _binary("sdiv"), _binary("srem")
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __rlshift__ = _binary("shl", reflected=True)
    __lt__, __le__ = _comparison("icmp slt"), _comparison("icmp sle")
    __gt__, __ge__ = _comparison("icmp sgt"), _comparison("icmp sge")
    equals = _comparison("icmp eq")

    def at_most(self, other: "Integer | int") -> "Integer":
        return (self < other).choose(self, other)

    def lowest_bit(self) -> "Integer":
        """Give the position of the lowest bit that is set."""
        is_zero_undefined = Mask(self.code, "false")
        return self.result(self.code.call("i64", "llvm.cttz.i64", self, is_zero_undefined))

    def as_float(self) -> "Lanes":
        return Lanes(self.code, self.code.assign(f"sitofp {self} to double"))


class Lanes(Value):
    """A float in each lane. With a width of 1 it is a single float."""

    element = "double"
    # "contract" allows fused multiply-adds, and no other liberty with rounding.
    __add__ = __radd__ = _binary("fadd contract")
    __mul__ = __rmul__ = _binary("fmul contract")
    __sub__, __rsub__ = _binary("fsub contract"), _binary("fsub contract", reflected=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", reflected=True)
    __lt__, __le__ = _comparison("fcmp olt"), _comparison("fcmp ole")
    __gt__, __ge__ = _comparison("fcmp ogt"), _comparison("fcmp oge")
    equals, differs = _comparison("fcmp oeq"), _comparison("fcmp une")

    def __neg__(self) -> "Lanes":
        return self.result(f"fneg {self}")

    def __abs__(self) -> "Lanes":
        return self.libm("fabs")

    def __pow__(self, exponent: "Lanes | float") -> "Lanes":
        return self.libm("pow", self.like(exponent))

    def times_unfused(self, other: "Lanes") -> "Lanes":
        """Give the product, rounded before anything is added to it, as NumPy's is."""
        return self.result(f"fmul {self}, {other.name}")

    def sqrt(self) -> "Lanes":
        return self.libm("sqrt")

    def at_most(self, other: "Lanes | float") -> "Lanes":
        """Give the minimum in one instruction, which gives `other` if either is NaN."""
        return (self < other).choose(self, other)

    def at_least(self, other: "Lanes | float") -> "Lanes":
        """Give the maximum in one instruction, which gives `other` if either is NaN."""
        return (self > other).choose(self, other)

    def is_nan(self) -> Mask:
        return self.differs(self)

    def is_finite(self) -> Mask:
        return abs(self) < float("inf")

    def opposes(self, other: "Lanes") -> Mask:
        """Say whether their signs differ. A 0 counts by the sign that it carries."""
        return (self._bits() ^ other._bits()) < 0

    def next_towards_zero(self) -> "Lanes":
        """Give the neighbouring float, which for 0 is NaN."""
        return self.result(f"bitcast {self._bits() - 1} to {self.kind}")

    def spread(self, width: int = 0) -> "Lanes":
        """Broadcast a single float to every lane."""
        width = width or self.code.width
        kind = shaped("double", width)
        first = self.code.assign(f"insertelement {kind} poison, {self}, i64 0")
        order = f"{shaped('i32', width)} zeroinitializer"
        name = self.code.assign(f"shufflevector {kind} {first}, {kind} poison, {order}")
        return Lanes(self.code, name, width)

    def folded(self, combine: Callable[["Lanes", "Lanes"], "Lanes"]) -> "Lanes":
        """Reduce the lanes to one float, by combining their halves again and again."""
        extractions = (f"extractelement {self}, i64 {lane}" for lane in range(self.width))
        values = [Lanes(self.code, self.code.assign(text)) for text in extractions]
        while half := len(values) // 2:
            values = list(map(combine, values[:half], values[half:]))
        return values[0]

    def as_index(self) -> Integer:
        """Truncate a single float to an integer."""
        return Integer(self.code, self.code.assign(f"fptosi {self} to i64"))

    def rough_inverse_root(self, n: int) -> "Lanes":
        """x^(−1/n) to within 7%, for x > 0: a float's bits are nearly its logarithm."""
        bits = self._bits()
        high = bits.result(f"lshr {bits}, {bits.like(32).name}")
        root = (_BITS_OF_ONE + _BITS_OF_ONE // n) - high * (2**32 // n)
        return self.result(f"bitcast {root} to {self.kind}")

    def _bits(self) -> Integer:
        kind = shaped("i64", self.width)
        return Integer(self.code, self.code.assign(f"bitcast {self} to {kind}"), self.width)

    def libm(self, name: str, *others: "Lanes") -> "Lanes":
        """Apply a function of C's math library, such as exp, to each lane.

        Where the processor has no instruction for it, LLVM calls the library lane by lane.
        """
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        return self.result(self.code.call(self.kind, f"llvm.{name}.{suffix}", self, *others))

    def lane_by_lane(self, name: str) -> "Lanes":
        """Apply a function of C's math library that LLVM does not know, such as erfc."""
        if self.width == 1:
            return self.result(self.code.call("double", name, self))
        result = self
        for lane in range(self.width):
            taken = Lanes(self.code, self.code.assign(f"extractelement {self}, i64 {lane}"))
            result = self.result(f"insertelement {result}, {taken.lane_by_lane(name)}, i64 {lane}")
        return result


Held = TypeVar("Held", bound=Value)


class Pointer(Value):
    """The address of an array. Each subclass says what its items are."""

    element = "ptr"
    holds = "double"

    @property
    def item(self) -> str:
        return shaped(self.holds, self.width)

    @property
    def kind(self) -> str:
        return "ptr"

    def __add__(self, offset: Integer | int) -> Self:
        """Give the same array, from that item on."""
        return self.result(f"getelementptr {self.item}, {self}, {self.code.index(offset)}")


class Rows(Pointer):
    """An array of shape (rows, width), read and written a row at a time."""

    def __getitem__(self, row: Integer | int) -> Lanes:
        name = self.code.assign(f"load {self.item}, {self + row}, align 8")
        return Lanes(self.code, name, self.width)

    def __setitem__(self, row: Integer | int, value: Lanes | float) -> None:
        lanes = Lanes(self.code, "", self.width).like(value)
        self.code.write(f"store {lanes}, {self + row}, align 8")

    def numbers(self) -> "Numbers":
        """Give the same memory, a float at a time: lane i of row r is at r·width + i."""
        return Numbers(self.code, self.name)


class Numbers(Rows):
    """A flat array of float64."""

    def rows(self, width: int = 0) -> Rows:
        """View the same memory as rows of `width` floats."""
        return Rows(self.code, self.name, width or self.code.width)


class Integers(Pointer):
    """A flat array of int64."""

    holds = "i64"

    def __getitem__(self, position: Integer | int) -> Integer:
        return Integer(self.code, self.code.assign(f"load i64, {self + position}"))

    def __setitem__(self, position: Integer | int, value: Integer | int) -> None:
        self.code.write(f"store {self.code.index(value)}, {self + position}")

    def as_numbers(self) -> Numbers:
        """View the same memory as floats."""
        return Numbers(self.code, self.name)

    def numbers_at(self, position: Integer | int) -> Numbers:
        """Give the array whose address is stored there."""
        return Numbers(self.code, self.code.assign(f"inttoptr {self[position]} to ptr"))


@dataclass(frozen=True)
class Variable(Generic[Held]):
    """A value that loops and branches may change. LLVM keeps it in a register."""

    address: str
    first: Held

    @property
    def value(self) -> Held:
        return self.first.result(f"load {self.first.kind}, ptr {self.address}")

    def set(self, value: Held | float) -> None:
        self.first.code.write(f"store {self.first.like(value)}, ptr {self.address}")


_RARELY = ', !prof !{!"branch_weights", i32 1, i32 100}'
_USUALLY = ', !prof !{!"branch_weights", i32 100, i32 1}'


class Code:
    """The text of one function, as it is being written.

    A value made inside a loop or a branch is unknown outside it: pass it on in a `variable`.
    """

    def __init__(self, width: int = WIDTH) -> None:
        self.width = width
        """How many lanes a value has, unless another number is asked for."""
        self._lines: list[str] = []
        self._variables: list[str] = []
        self._declarations: dict[str, str] = {}
        self._numbers = count()

    def lanes(self, value: Lanes | float, width: int = 0) -> Lanes:
        """Turn a Python number into that float in every lane."""
        return Lanes(self, "", width or self.width).like(value)

    def number(self, value: Lanes | float) -> Lanes:
        """Turn a Python number into a single float."""
        return self.lanes(value, 1)

    def index(self, value: Integer | int) -> Integer:
        """Turn a Python int into an `Integer`."""
        return Integer(self, "").like(value)

    def mask(self, value: bool) -> Mask:
        """Turn a Python bool into that truth value in every lane."""
        return Mask(self, "", self.width).like(value)

    def variable(self, first: Held) -> Variable[Held]:
        """Declare a variable, with its first value."""
        variable = Variable(self._reserved(first.kind), first)
        variable.set(first)
        return variable

    def local_rows(self, rows: int, width: int = 0) -> Rows:
        """Reserve a few rows on the stack, with no first values."""
        width = width or self.width
        return Rows(self, self._reserved(f"[{rows * width} x double]"), width)

    def local_integers(self, size: int) -> Integers:
        """Reserve a few integers on the stack, with no first values."""
        return Integers(self, self._reserved(f"[{size} x i64]"))

    @contextmanager
    def when(self, condition: Mask, *, rarely: bool = False) -> Iterator[None]:
        """Write a branch on a single truth value, such as `mask.any()`.

        LLVM keeps its registers for the rest of the code if told that the branch is `rarely` taken.
        """
        inside, after, odds = self._label(), self._label(), _RARELY if rarely else ""
        self.write(f"br {condition}, label %{inside}, label %{after}{odds}\n{inside}:")
        yield
        self.write(f"br label %{after}\n{after}:")

    @contextmanager
    def loop(self, *, rarely: bool = False) -> Iterator[Callable[[Mask], None]]:
        """Write an endless loop, and yield a function that leaves it if a truth value holds.

        `rarely` says that it seldom gets past that test.
        """
        top, after, odds = self._label(), self._label(), _USUALLY if rarely else ""

        def leave_if(condition: Mask) -> None:
            onward = self._label()
            self.write(f"br {condition}, label %{after}, label %{onward}{odds}\n{onward}:")

        self.write(f"br label %{top}\n{top}:")
        yield leave_if
        self.write(f"br label %{top}\n{after}:")

    def range(self, start: Integer | int, stop: Integer | int, step: int = 1) -> Iterator[Integer]:
        """Write a counted loop, as a `for` statement whose body runs once and must not `break`."""
        counter = self.variable(self.index(start))
        with self.loop() as leave_if:
            position = counter.value
            leave_if(position >= stop if step > 0 else position <= stop)
            yield position
            counter.set(position + step)

    def cases(self, chosen: Integer, size: int) -> Iterator[int]:
        """Write a switch, as a `for` statement over the numbers that `chosen` may be."""
        labels, after = [self._label() for _ in range(size)], self._label()
        targets = " ".join(f"i64 {case}, label %{label}" for case, label in enumerate(labels))
        self.write(f"switch {chosen}, label %{after} [{targets}]")
        for case, label in enumerate(labels):
            self.write(f"{label}:")
            yield case
            self.write(f"br label %{after}")
        self.write(f"{after}:")

    def write(self, instruction: str) -> None:
        """Add an instruction that has no result."""
        self._lines.append(instruction)

    def assign(self, instruction: str) -> str:
        """Add an instruction, and give the name of its result."""
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def call(self, kind: str, function: str, *arguments: Value) -> str:
        """Declare a function that returns `kind`, and give the instruction that calls it."""
        kinds = ", ".join(argument.kind for argument in arguments)
        self._declarations[function] = f"declare {kind} @{function}({kinds})"
        return f"call {kind} @{function}({', '.join(map(str, arguments))})"

    def module(self, name: str, arguments: list[str]) -> str:
        """Finish the function, and give the text of a module that holds it."""
        # LLVM aligns a frame only for a variable that needs it, and vectors that spill to the
        # stack would otherwise straddle cache lines. The empty assembly keeps this one alive.
        self.write(f'call void asm sideeffect "", "r"(ptr {self._reserved("i64")})')
        attributes = 'nounwind noinline "prefer-vector-width"="512"'
        opening = f"define void @{name}({', '.join(arguments)}) {attributes} {{"
        body = [*self._variables, *self._lines, "ret void"]
        return "\n".join([*self._declarations.values(), opening, *body, "}"])

    def _reserved(self, kind: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._variables.append(f"{name} = alloca {kind}, align 64")
        return name

    def _label(self) -> str:
        return f"b{next(self._numbers)}"
