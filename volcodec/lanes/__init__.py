"""Vectors of 16 lanes as Numba values; LLVM lowers them to the host's AVX-512, AVX2 or NEON.

There are three kinds: int32, float32, and the masks that comparisons give. Python's operators work
on them, and a scalar operand is broadcast. Integers wrap around, and each float operation is one
IEEE operation, so results are the same on every CPU. All of this works inside kernels only.
"""

from volcodec.lanes.arithmetic import (
    any_lane,
    bit_length,
    count,
    float_bits,
    floor,
    iota,
    lane_max,
    lane_sum,
    mask_bits,
    maximum,
    minimum,
    shift_right_unsigned,
    splat,
    square_root,
    to_float,
    to_int,
    where,
)
from volcodec.lanes.compiling import kernel, routine, step
from volcodec.lanes.memory import (
    expand,
    gather,
    gather_in_place,
    item,
    load,
    lookup,
    prefetch,
    store,
    store_selected,
    transpose,
)
from volcodec.lanes.shuffles import deinterleave, from_next_lane, from_previous_lane, interleave, reverse_lanes
from volcodec.lanes.vector import LANES, Floats, Ints, Mask

__all__ = [
    "LANES",
    "Floats",
    "Ints",
    "Mask",
    "any_lane",
    "bit_length",
    "count",
    "deinterleave",
    "expand",
    "float_bits",
    "floor",
    "from_next_lane",
    "from_previous_lane",
    "gather",
    "gather_in_place",
    "interleave",
    "iota",
    "item",
    "kernel",
    "lane_max",
    "lane_sum",
    "load",
    "lookup",
    "mask_bits",
    "maximum",
    "minimum",
    "prefetch",
    "reverse_lanes",
    "routine",
    "shift_right_unsigned",
    "splat",
    "square_root",
    "step",
    "store",
    "store_selected",
    "to_float",
    "to_int",
    "transpose",
    "where",
]
