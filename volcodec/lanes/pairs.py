"""Lanes taken as pairs of 16-bit integers, or as four bytes. Sums are exact, so every CPU gives the same ones."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from volcodec.lanes.vector import I16, I32, INTS, LANES, Emitter, common_type, operation

_X86_PAIR_PRODUCTS = (  # a feature, and the lanes and the name of its instruction
    ("avx512bw", 16, "llvm.x86.avx512.pmaddw.d.512"),
    ("avx2", 8, "llvm.x86.avx2.pmadd.wd"),
    ("sse2", 4, "llvm.x86.sse2.pmadd.wd"),
)


def _ints(*operands: Any) -> Any:
    return INTS if common_type(*operands) == INTS else None


def _as_items(emitter: Emitter, item: Any, *values: Any) -> list[Any]:
    """The call's last arguments as vectors of narrower items."""
    narrow = ir.VectorType(item, LANES * 32 // item.width)
    typed = zip(values, emitter.argument_types[-len(values) :], strict=True)
    return [emitter.builder.bitcast(emitter.broadcast(*each, INTS), narrow) for each in typed]


def _by_registers(emitter: Emitter, lanes: int, emit: Callable[..., Any], *vectors: Any) -> Any:
    """Applies an instruction that takes only so many lanes."""
    if lanes == LANES:
        return emit(*vectors)
    return emitter.join(
        *(_by_registers(emitter, 2 * lanes, emit, *half) for half in zip(*map(emitter.halves, vectors), strict=True))
    )


def _sums_of_products(emitter: Emitter, left: Any, right: Any) -> Any:
    """Of signed items, lane by lane, in plain operations that LLVM lowers as it can."""
    builder, items = emitter.builder, left.type.count
    products = builder.mul(*(builder.sext(each, ir.VectorType(I32, items)) for each in (left, right)))
    while (items := products.type.count) > LANES:
        products = builder.add(*(emitter.shuffle(products, products, range(odd, items, 2)) for odd in (0, 1)))
    return products


def _dot_pairs(emitter: Emitter, left: Any, right: Any) -> Any:
    for feature, lanes, name in _X86_PAIR_PRODUCTS:
        if emitter.has_feature(feature):
            result = ir.VectorType(I32, lanes)
            return _by_registers(emitter, lanes, lambda *both: emitter.call(name, result, *both), left, right)  # noqa: B023
    return _sums_of_products(emitter, left, right)


@operation(_ints)
def dot_pairs(emitter: Emitter, left: Any, right: Any) -> Any:
    """low * low + high * high, of signed halves."""
    return _dot_pairs(emitter, *_as_items(emitter, I16, left, right))


@operation(_ints)
def add_pairs(emitter: Emitter, left: Any, right: Any) -> Any:
    """Each half wraps around by itself."""
    return emitter.builder.bitcast(emitter.builder.add(*_as_items(emitter, I16, left, right)), INTS.vector)


@operation(_ints)
def pair_distances(emitter: Emitter, left: Any, right: Any) -> Any:
    """abs(left - right) of each half, where the difference and its size both wrap around."""
    difference = emitter.builder.sub(*_as_items(emitter, I16, left, right))
    size = emitter.call(f"llvm.abs.v{2 * LANES}i16", difference.type, difference, ir.IntType(1)(0))
    return emitter.builder.bitcast(size, INTS.vector)


@operation(_ints)
def average_pairs(emitter: Emitter, left: Any, right: Any) -> Any:
    """(left + right + 1) >> 1 of each unsigned half."""
    builder, wide = emitter.builder, ir.VectorType(I32, 2 * LANES)
    left, right = (builder.zext(each, wide) for each in _as_items(emitter, I16, left, right))
    ones = wide([1] * 2 * LANES)
    halved = builder.lshr(builder.add(builder.add(left, right), ones), ones)
    return builder.bitcast(builder.trunc(halved, ir.VectorType(I16, 2 * LANES)), INTS.vector)
