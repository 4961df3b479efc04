"""Sixteen floats at a time, for the loops that numba does not vectorise well by itself.

A function under `unrolled` runs once, while a kernel compiles, and writes LLVM code. Its Python
loops are therefore unrolled, and its values stay in registers. LLVM splits the vectors to suit
any processor.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp.channelise.layout import WIDTH

_FLOAT, _WORD = ir.FloatType(), ir.IntType(32)
_UPPER_HALF, _ROUNDING = -0x10000, 0x8000


@dataclass(frozen=True)
class Lanes:
    """A vector of floats."""

    builder: Any
    value: Any

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fmul(self.value, other.value))

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def pick(self, lanes: Iterable[int]) -> "Lanes":
        """Return these lanes, in this order."""
        order = list(lanes)
        mask = ir.Constant(ir.VectorType(_WORD, len(order)), order)
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, self.value, mask))

    def swapped(self) -> "Lanes":
        """Return complex numbers with their real and imaginary parts exchanged."""
        return self.pick(n ^ 1 for n in range(self.value.type.count))


def dot(first: Sequence[Lanes], second: Sequence[Lanes], start: Lanes | None = None) -> Lanes:
    """Return the sum of products. It is summed in order, so any caller gets the same bits."""
    builder, kind = first[0].builder, first[0].value.type
    signature, name = ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.v{kind.count}f32"
    fused = cgutils.get_or_insert_function(builder.module, signature, name)
    pairs = list(zip(first, second, strict=True))
    total = start.value if start else Lanes.__mul__(*pairs.pop(0)).value
    for a, b in pairs:
        total = builder.call(fused, [a.value, b.value, total])
    return Lanes(builder, total)


def halve(upper: Lanes, lower: Lanes) -> Lanes:
    """Round two vectors to eight bits of precision, and pack them in the space of one."""
    builder, words = upper.builder, ir.VectorType(_WORD, upper.value.type.count)
    high, low = (
        builder.add(builder.bitcast(one.value, words), words(_ROUNDING)) for one in (upper, lower)
    )
    packed = builder.or_(builder.and_(high, words(_UPPER_HALF)), builder.lshr(low, words(16)))
    return Lanes(builder, builder.bitcast(packed, upper.value.type))


@dataclass(frozen=True)
class Place:
    """An element of an array. Nothing checks the bounds."""

    builder: Any
    pointer: Any
    strides: Sequence[Any]
    bits: int = 64
    """Of one element."""

    def at(self, *index: Any) -> "Place":
        """Return the place this far on along the last axes, by numbers or run-time values."""
        builder, address = self.builder, self.builder.bitcast(self.pointer, cgutils.voidptr_t)
        for step, stride in zip(index, self.strides[-len(index) :], strict=True):
            count = stride.type(step) if isinstance(step, int) else step
            address = builder.gep(address, [builder.mul(count, stride)])
        return Place(builder, address, self.strides, self.bits)

    def load(self, count: int = WIDTH) -> Lanes:
        """Return the floats from here on."""
        kind = ir.VectorType(_FLOAT, count)
        pointer = self.builder.bitcast(self.pointer, kind.as_pointer())
        return Lanes(self.builder, self.builder.load(pointer, align=1))

    def every(self, step: Any) -> "Place":
        """Return this place, in a row of every `step`-th element of the last axis."""
        return Place(
            self.builder, self.pointer, [self.builder.mul(self.strides[-1], step)], self.bits
        )

    def gather(self) -> Lanes:
        """Return eight complex numbers along the last axis, however far apart they lie.

        Packed integers are converted.
        """
        builder, pair = self.builder, ir.DoubleType() if self.bits == 64 else ir.IntType(self.bits)
        pairs = ir.VectorType(pair, WIDTH // 2)(None)
        for n in range(WIDTH // 2):
            value = builder.load(builder.bitcast(self.at(n).pointer, pair.as_pointer()), align=1)
            pairs = builder.insert_element(pairs, value, _WORD(n))
        floats = ir.VectorType(_FLOAT, WIDTH)
        if self.bits == 64:
            return Lanes(builder, builder.bitcast(pairs, floats))
        parts = builder.bitcast(pairs, ir.VectorType(ir.IntType(self.bits // 2), WIDTH))
        if self.bits == 32:
            return Lanes(builder, builder.fmul(builder.sitofp(parts, floats), floats(2.0**-15)))
        centred = builder.fsub(builder.uitofp(parts, floats), floats(127.5))
        return Lanes(builder, builder.fmul(centred, floats(1 / 127.5)))

    def store(self, lanes: Lanes, *, uncached: bool = False) -> None:
        """Write floats from here on. `uncached` needs a place that is aligned to 64 bytes."""
        builder = self.builder
        pointer = builder.bitcast(self.pointer, lanes.value.type.as_pointer())
        done = builder.store(lanes.value, pointer, align=64 if uncached else 4)
        if uncached:
            done.set_metadata("nontemporal", builder.module.add_metadata([_WORD(1)]))


def unrolled(write: Callable[..., None]) -> Callable[[tuple[Any, ...]], None]:
    """Make a function that kernels call with one tuple, of arrays and 64-bit integers."""

    def declare(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
            def wrap(kind: Any, value: Any) -> Any:
                if not isinstance(kind, types.Array):
                    return value
                array = context.make_array(kind)(context, builder, value)
                strides = cgutils.unpack_tuple(builder, array.strides)
                if kind.layout == "C":
                    strides[-1] = cgutils.intp_t(kind.dtype.bitwidth // 8)
                return Place(builder, array.data, strides, kind.dtype.bitwidth)

            write(*map(wrap, arguments, cgutils.unpack_tuple(builder, values[0])))

        return types.void(arguments), generate

    return intrinsic(declare)
