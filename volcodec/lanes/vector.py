"""The lane types, and what every operation on them needs to emit LLVM code."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from volcodec.lanes.formulas import Inline

LANES = 16  # part of the format

# Lanes exist in compiled code only, so a type checker cannot follow them. These names are for readers.
Ints: TypeAlias = Any
Floats: TypeAlias = Any
Mask: TypeAlias = Any

I1, I8, I16, I32, I64 = (ir.IntType(bits) for bits in (1, 8, 16, 32, 64))


class LaneType(types.Type):
    def __init__(self, name: str, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.element = element
        self.vector = ir.VectorType(element, LANES)
        super().__init__(f"lanes_{name}")


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lane_type: LaneType) -> None:
        super().__init__(manager, lane_type, lane_type.vector)


INTS = LaneType("int32", types.int32, I32)
FLOATS = LaneType("float32", types.float32, ir.FloatType())
MASK = LaneType("mask", types.boolean, I1)


def common_type(*operands: Any) -> LaneType | None:
    """The lane type that the operands share once scalars are broadcast. Ints and floats never mix."""
    kinds = {operand for operand in operands if isinstance(operand, LaneType)}
    has_float_scalar = any(isinstance(operand, types.Float) for operand in operands)
    if not all(isinstance(operand, LaneType | types.Number | types.Boolean) for operand in operands):
        return None
    if not kinds:
        return FLOATS if has_float_scalar else INTS
    kind = kinds.pop()
    return None if kinds or (has_float_scalar and kind != FLOATS) else kind


class Emitter:
    """Numba's context and LLVM's builder, with the idioms that lane operations share."""

    def __init__(self, context: Any, builder: Any, argument_types: Sequence[Any]) -> None:
        self.context = context
        self.builder = builder
        self.argument_types = argument_types

    def has_feature(self, feature: str) -> bool:
        return f"+{feature}" in self.context.codegen().magic_tuple()[2].split(",")

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def shuffle(self, first: Any, second: Any, order: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(list(order)))

    def halves(self, vector: Any) -> list[Any]:
        half = vector.type.count // 2
        return [self.shuffle(vector, vector, range(start, start + half)) for start in (0, half)]

    def join(self, low: Any, high: Any) -> Any:
        return self.shuffle(low, high, range(2 * low.type.count))

    def broadcast(self, value: Any, value_type: Any, kind: LaneType) -> Any:
        if isinstance(value_type, LaneType):
            return value
        scalar = self.context.cast(self.builder, value, value_type, kind.scalar)
        first = self.builder.insert_element(kind.vector(ir.Undefined), scalar, I32(0))
        return self.shuffle(first, first, [0] * LANES)

    def popcount(self, mask: Any) -> Any:
        return self.builder.ctpop(self.builder.zext(self.builder.bitcast(mask, ir.IntType(mask.type.count)), I64))


def operation(result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(emitter, *llvm_values)` into a function that kernels can call.

    `result_type(*argument_types)` gives the Numba type of the result, or None to refuse the call.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, argument_types: Any, values: Any) -> Any:
            return emit(Emitter(context, builder, argument_types), *values)

        return Inline(emit, result_type, generate)

    return decorate
