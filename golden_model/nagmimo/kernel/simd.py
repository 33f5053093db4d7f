"""Short vectors as a Numba type.

Numba widens every integer to 64 bits, which leaves LLVM no way to find 16-bit multiply-adds. These
operations keep their lanes' width. They emit target-neutral LLVM, so they run on any processor.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

#: Nothing in the kernel allocates, so reference counting is left out (``_nrt``).
INLINE = {"forceinline": True, "_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
inline = njit(**INLINE)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def is_float(kind: Any) -> bool:
    return isinstance(getattr(kind, "dtype", kind), types.Float)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


def _convert(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    """A scalar in every lane, or a vector with wider or narrower lanes."""
    target = context.get_value_type(wanted)
    if not isinstance(kind, Vector):
        scalar = context.cast(builder, value, kind, wanted.dtype)
        first = builder.insert_element(target(ir.Undefined), scalar, ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * wanted.lanes)
    if kind.dtype == wanted.dtype:
        return value
    if is_float(kind):
        return builder.fpext(value, target) if is_float(wanted) else builder.fptosi(value, target)
    return (builder.sext if kind.dtype.bitwidth < wanted.dtype.bitwidth else builder.trunc)(value, target)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(first, context.get_value_type(Vector(kind.dtype, lanes)).as_pointer())


def _lanewise(function: Callable, on_integers: Callable, on_floats: Callable | None = None) -> None:
    """Define ``function(vector, vector or scalar)``."""

    @type_callable(function)
    def _type(context: Any) -> Callable:
        return lambda a, b: a if isinstance(a, Vector) and (b == a or isinstance(b, types.Number)) else None

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, other = signature.args
        emit = on_floats if is_float(kind) and on_floats else on_integers
        return emit(builder, args[0], _convert(context, builder, args[1], other, kind))


def _pick(compare: Callable, relation: str) -> Callable:
    return lambda builder, a, b: builder.select(compare(builder, relation, a, b), a, b)


_B = ir.IRBuilder
_lanewise(operator.add, _B.add, _B.fadd)
_lanewise(operator.sub, _B.sub, _B.fsub)
_lanewise(operator.mul, _B.mul, _B.fmul)
_lanewise(operator.truediv, _B.sdiv, _B.fdiv)
_lanewise(operator.lshift, _B.shl)
_lanewise(operator.rshift, _B.ashr)
_lanewise(operator.xor, _B.xor)
_lanewise(operator.ne, lambda builder, a, b: builder.zext(builder.icmp_signed("!=", a, b), a.type))
_lanewise(min, _pick(_B.icmp_signed, "<"), _pick(_B.fcmp_ordered, "<"))
_lanewise(max, _pick(_B.icmp_signed, ">"), _pick(_B.fcmp_ordered, ">"))


def _loader(count: int, repeats: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = builder.load(_pointer(context, builder, array, args[0], args[1], count), align=1)
            return _shuffle(builder, values, values, list(range(count)) * repeats)

        return Vector(array.dtype, count * repeats)(array, types.intp), emit

    return load


#: Each is ``(array, offset)``. The offset counts elements from the start of a contiguous array.
load = _loader(LANES, 1)
load_pairs = _loader(2 * LANES, 1)
repeat_pair = _loader(2, LANES)


@intrinsic
def save(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _convert(context, builder, args[2], vector, Vector(array.dtype, vector.lanes))
        builder.store(values, _pointer(context, builder, array, args[0], args[1], vector.lanes), align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic
def like(typing: Any, array: Any, value: Any) -> Any:
    """A scalar or a vector, as a vector of ``array``'s type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _convert(context, builder, args[1], value, signature.return_type)

    return Vector(array.dtype)(array, value), emit


@intrinsic
def pair_products(typing: Any, a: Any, b: Any) -> Any:
    """``a[2i] b[2i] + a[2i+1] b[2i+1]``. On 16-bit lanes it is one instruction, with 32-bit results."""
    dtype = types.int32 if a.dtype == types.int16 else a.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add, multiply = (builder.fadd, builder.fmul) if is_float(a) else (builder.add, builder.mul)
        products = multiply(*(_convert(context, builder, arg, a, Vector(dtype, a.lanes)) for arg in args))
        return add(*(_shuffle(builder, products, products, range(odd, a.lanes, 2)) for odd in (0, 1)))

    return Vector(dtype)(a, b), emit


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """Lane ``i`` is the sum of all lanes of ``vectors[i]``, for a tuple of eight."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add = builder.fadd if is_float(vectors.dtype) else builder.add
        sums = cgutils.unpack_tuple(builder, args[0])
        # Only the last round crosses the middle of a register, which is the slow kind of shuffle.
        within, across = ([0, 2, 8, 10, 4, 6, 12, 14], 1), ([0, 1, 2, 3, 8, 9, 10, 11], 4)
        for lanes, distance in (within, within, across):
            partners = [lane + distance for lane in lanes]
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [add(_shuffle(builder, a, b, lanes), _shuffle(builder, a, b, partners)) for a, b in pairs]
        return sums[0]

    return vectors.dtype(vectors), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add, sums = builder.fadd if is_float(vector) else builder.add, args[0]
        for distance in (4, 2, 1):
            sums = add(sums, _shuffle(builder, sums, sums, [lane ^ distance for lane in range(LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), emit


@intrinsic
def times_j(typing: Any, vector: Any) -> Any:
    """Each (real, imaginary) pair of lanes times the imaginary unit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        negated = (builder.fsub if is_float(vector) else builder.sub)(args[0].type(None), args[0])
        lanes = [lane - 1 if lane % 2 else LANES + lane + 1 for lane in range(LANES)]
        return _shuffle(builder, args[0], negated, lanes)

    return vector(vector), emit


@intrinsic
def interleave(typing: Any, even: Any, odd: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[1], [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)])

    return Vector(even.dtype, 2 * LANES)(even, odd), emit


@intrinsic
def round_down(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.floor.v{LANES}f64"), args)

    return vector(vector), emit


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start fetching a cache line into the second level. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), word(0), word(2), word(1)])

    return types.none(types.intp), emit


@intrinsic
def rotate_left(typing: Any, vector: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _convert(context, builder, args[1], bits, vector)
        right = builder.sub(left.type([vector.dtype.bitwidth] * LANES), left)
        return builder.or_(builder.shl(args[0], left), builder.lshr(args[0], right))

    return vector(vector, bits), emit
