"""A short float32 vector for Numba kernels, for the loops that LLVM does not vectorise well alone.

The operations are generic LLVM IR, which becomes AVX, NEON or scalar code to suit the machine.
Offsets count float32 numbers from the start of a C-ordered array (a complex64 entry is two), and
are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
# For loops long enough to fill AVX-512's registers. Elsewhere so many lanes would spill.
WIDE_LANES = 16 if "+avx512f" in get_host_cpu_features() else LANES

Lanes = Any  # a vector as annotations see it; it exists only inside kernels

_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"tracekit.float32x{count}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, ir.VectorType(ir.FloatType(), lanes_type.count))


def _float_pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, ir.FloatType().as_pointer()), [offset])


def _load(builder: Any, pointer: Any, count: int = LANES) -> Any:
    floats = ir.VectorType(ir.FloatType(), count)
    return builder.load(builder.bitcast(pointer, floats.as_pointer()), align=4)


def _store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def _permuted(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _splat(builder: Any, number: Any, count: int) -> Any:
    empty = ir.VectorType(ir.FloatType(), count)(ir.Undefined)
    return _permuted(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), [0] * count)


def _sources(count: int) -> tuple[Any, Any, Any]:
    """The ways to make a vector of ``count`` lanes. All other operations take any width."""
    lanes = _LanesType(count)

    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        """The vector that starts at ``offset``."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _load(builder, _float_pointer(context, builder, array, *values), count)

        return lanes(array, types.intp), emit

    @intrinsic
    def splat(typing: Any, number: Any) -> Any:
        """A vector with ``number`` in every lane."""
        return lanes(types.float32), lambda _, builder, __, values: _splat(
            builder, values[0], count
        )

    @intrinsic
    def load_splat(typing: Any, array: Any, offset: Any) -> Any:
        """A vector with the number at ``offset`` in every lane."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            number = builder.load(_float_pointer(context, builder, array, *values))
            return _splat(builder, number, count)

        return lanes(array, types.intp), emit

    return load, splat, load_splat


load, splat, load_splat = _sources(LANES)
load_wide, splat_wide, load_splat_wide = _sources(WIDE_LANES)


@intrinsic
def load_joined(typing: Any, array: Any, offset: Any, next_offset: Any) -> Any:
    """A wide vector: LANES numbers from ``offset``, and any further ones from ``next_offset``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = (_float_pointer(context, builder, array, values[0], at) for at in values[1:])
        halves = [_load(builder, pointer) for pointer in pointers]
        lanes = ir.VectorType(ir.IntType(32), WIDE_LANES)(list(range(WIDE_LANES)))
        return builder.shuffle_vector(*halves, lanes)

    return _LanesType(WIDE_LANES)(array, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector at ``offset``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _store(builder, _float_pointer(context, builder, array, *values[:2]), values[2])

    return types.void(array, types.intp, vector), emit


@intrinsic
def transpose_tile(
    typing: Any, source: Any, rows: Any, column: Any, target: Any, offset: Any
) -> Any:
    """Transpose a LANES × LANES tile.

    Row r is read from ``source[rows[r], column:]``; column c becomes vector c after ``offset``.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = builder.extract_value(
            context.make_array(source)(context, builder, values[0]).shape, 1
        )
        numbers = context.make_array(rows)(context, builder, values[1]).data
        corner = _float_pointer(context, builder, source, values[0], values[2])
        tile = []
        for row in range(LANES):
            start = builder.mul(builder.load(cgutils.gep(builder, numbers, row)), width)
            tile.append(_load(builder, builder.gep(corner, [start])))
        # Swap the off-diagonal blocks at every scale, from halves down to single lanes.
        for shift in range(LANES.bit_length() - 1):
            size = LANES >> (shift + 1)
            low = _INDICES([i + LANES - size if i & size else i for i in range(LANES)])
            high = _INDICES([i + LANES if i & size else i + size for i in range(LANES)])
            for row in range(LANES):
                if not row & size:
                    a, b = tile[row], tile[row + size]
                    tile[row] = builder.shuffle_vector(a, b, low)
                    tile[row + size] = builder.shuffle_vector(a, b, high)
        pointer = _float_pointer(context, builder, target, values[3], values[4])
        for index, vector in enumerate(tile):
            _store(builder, cgutils.gep(builder, pointer, index * LANES), vector)

    return types.void(source, rows, types.intp, target, types.intp), emit


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = (
            ir.FunctionType(values[0].type, [values[0].type]),
            f"llvm.sqrt.v{vector.count}f32",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), emit


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The larger number in each lane; ``b`` where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return a(a, a), emit


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """The smaller number in each lane; ``b`` where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return a(a, a), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, added pairwise."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = values[0]
        for shift in range(1, vector.count.bit_length()):
            partners = [lane ^ (vector.count >> shift) for lane in range(vector.count)]
            folded = builder.fadd(folded, _permuted(builder, folded, partners))
        return builder.extract_element(folded, ir.IntType(32)(0))

    return types.float32(vector), emit


def _define_operator(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # "contract" lets a product and a sum fuse into one instruction.
            return getattr(builder, instruction)(*values, flags=("contract",))

        return a(a, a), emit

    @overload(python_operator, strict=False)
    def resolve(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, _LanesType) and a == b else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
