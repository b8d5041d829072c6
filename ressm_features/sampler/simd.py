"""SIMD arithmetic on blocks of eight segments.

The sampler repeats the same small matrix algebra for every segment. Arrays therefore keep
``WIDTH`` segments side by side in their last axis, and in a kernel ``as_simd(array)`` hides that
axis: each element is then a SIMD (single instruction, multiple data) vector of ``WIDTH`` numbers,
with the arithmetic of one number. The conditionals can so be written as if for a single segment.
LLVM splits the vectors to suit the processor, so nothing here is tied to one.

``as_simd`` and ``first_entry`` do not keep their array alive, and Numba frees an array after its
last mention. A function may therefore apply them only to arrays that it was given or that it
returns, which a test checks. Working arrays come from ``zeros``, and own their memory.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from .compiled import helper

WIDTH = 8

Array: TypeAlias = NDArray[Any]
Simd: TypeAlias = Any  # inside a kernel: WIDTH numbers, or an array of such elements

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
# LLVM takes a bare vector to be aligned to its whole size, which NumPy's arrays are not.
_PACKED = ir.LiteralStructType([_VECTOR], packed=True)
_ONE_VECTOR = np.zeros((1, WIDTH))


def pack(values: Array) -> Array:
    """Turn (segment, ...) into (block, ..., WIDTH). Copies of the first segment are the padding."""
    padding = np.repeat(values[:1], -len(values) % WIDTH, axis=0)
    blocks = np.concatenate([values, padding]).reshape(-1, WIDTH, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), dtype=np.float64)


def unpack(blocks: Array, n_segments: int) -> Array:
    """Turn (block, ..., WIDTH) back into (segment, ...)."""
    return np.moveaxis(blocks, -1, 1).reshape(-1, *blocks.shape[1:-1])[:n_segments]


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Simd")


_SIMD = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PACKED)


@helper
def as_simd(array: Array) -> Simd:
    """View a contiguous float64 array of shape (..., WIDTH) as one of shape (...)."""
    return carray(_simd_pointer(first_entry(array)), array.shape[:-1])


@helper
def first_entry(array: Array) -> Any:
    """Return a pointer to the data of a contiguous array."""
    return _typed_pointer(array.ctypes.data, array)


@helper
def zeros(shape: tuple[int, ...]) -> Simd:
    """Make an array of SIMD vectors of zeros."""
    return np.zeros(shape, as_simd(_ONE_VECTOR).dtype)


@intrinsic
def _typed_pointer(_: Any, address: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return (types.CPointer(array.dtype)(address, array), generate) if array.layout == "C" else None


@intrinsic
def _simd_pointer(_: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return (types.CPointer(_SIMD)(pointer), generate) if pointer.dtype == types.float64 else None


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _SIMD:
        return builder.extract_value(value, 0)
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _from_vector(builder: Any, vector: Any) -> Any:
    return builder.insert_value(_PACKED(None), vector, 0)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call one of LLVM's intrinsic functions."""
    shape = ir.FunctionType(result, [value.type for value in args])
    return builder.call(builder.module.declare_intrinsic(name, fnty=shape), args)


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Make a SIMD vector that repeats one number."""
    return _SIMD(number), lambda context, builder, _, args: _from_vector(
        builder, _as_vector(context, builder, args[0], number)
    )


@intrinsic
def extract(_: Any, value: Any, index: Any) -> Any:
    """Take the number at one position of a SIMD vector."""
    return types.float64(_SIMD, types.intp), lambda _, builder, __, args: builder.extract_element(
        builder.extract_value(args[0], 0), args[1]
    )


@intrinsic
def window(_: Any, data: Any, offset: Any, n_left: Any) -> Any:
    """Load the numbers from ``data[offset]`` on. Zeros follow the first ``n_left`` of them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, n_left = builder.gep(args[0], [args[1]]), args[2]
        stored = ir.VectorType(context.get_value_type(data.dtype), WIDTH)
        inside = builder.icmp_signed(">=", n_left, n_left.type(WIDTH))
        with builder.if_else(inside, likely=True) as (whole, part):
            with whole:
                fast = builder.load(builder.bitcast(first, stored.as_pointer()), align=1)
                after_fast = builder.block
            with part:
                slow = stored(None)
                for index in map(n_left.type, range(WIDTH - 1)):
                    exists = builder.icmp_signed("<", index, n_left)
                    entry = builder.gep(first, [builder.select(exists, index, index.type(0))])
                    number = builder.select(exists, builder.load(entry), stored.element(0))
                    slow = builder.insert_element(slow, number, index)
                after_slow = builder.block
        values = builder.phi(stored)
        values.add_incoming(fast, after_fast)
        values.add_incoming(slow, after_slow)
        return _from_vector(builder, builder.fpext(values, _VECTOR))

    return _SIMD(data, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, data: Any, offset: Any) -> Any:
    """Hint that ``data[offset]`` is needed soon. Any offset is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.bitcast(builder.gep(args[0], [args[1]]), ir.IntType(8).as_pointer())
        flags = map(ir.IntType(32), (0, 2, 1))  # to read, into level 2, as data
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), entry, *flags)

    return types.none(data, types.intp), generate


@type_callable(math.sqrt)
def _type_sqrt(_: Any) -> Any:
    return lambda value: _SIMD if value == _SIMD else None


@lower_builtin(math.sqrt, _SimdType)
def _sqrt(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = builder.extract_value(args[0], 0)
    return _from_vector(builder, _call(builder, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, vector))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    """Define operators between a SIMD vector and another one, or a number."""

    def result_type(left: Any, right: Any) -> Any:
        numeric = all(isinstance(each, _SimdType | types.Number) for each in (left, right))
        return _SIMD if numeric and _SIMD in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _as_vector(context, builder, args[0], signature.args[0])
        right = _as_vector(context, builder, args[1], signature.args[1])
        return _from_vector(builder, getattr(builder, instruction)(left, right, flags=["contract"]))

    for function in operators:
        type_callable(function)(lambda _: result_type)
        for operands in (_SIMD, _SIMD), (_SIMD, types.Number), (types.Number, _SIMD):
            lower_builtin(function, *operands)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@helper
def total(value: Simd) -> float:
    """Sum the numbers in a SIMD vector."""
    result = 0.0
    for index in range(WIDTH // 2):
        result += extract(value, index) + extract(value, index + WIDTH // 2)
    return result
