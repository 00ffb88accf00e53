"""Codes a stack of bilevel slices, such as a mask of padding (docs/format.md, "Bilevel stacks")."""

import numpy as np

from volcodec.arrays import Array, Shape, round_up, work_copy, work_zeros
from volcodec.entropy.adaptive import Bits, code_adaptive, code_inheriting, decoder_buffer, finish, run_encoder, start
from volcodec.lanes import LANES, any_lane, iota, kernel, load, splat, step, store, where
from volcodec.wire import Bytes

MARGIN = 2  # zeros around each slice, as far as a context reaches
TEMPLATE_BITS = 17
COARSE_BITS = 6

# Where each family of models starts
COARSE_MODELS = 1 << TEMPLATE_BITS
ROW_MODELS = COARSE_MODELS + (1 << COARSE_BITS)
SEGMENT_MODELS = ROW_MODELS + 2
MODEL_COUNT = SEGMENT_MODELS + 2


@step
def _differs(planes: Array, here: int, there: int, cols: int) -> bool:
    changes = splat(0)
    for col in range(0, cols, LANES):
        changes |= load(planes, here + col) ^ load(planes, there + col)
    return bool(any_lane(changes != 0))


@step
def _code_segment(
    data: Array, coder: Bits, models: Array, planes: Array, at: int, width: int, pitch: int, plane: int,
    scratch: Array,
) -> Bits:  # fmt: skip
    """Code up to 16 pixels of one row, from `at`."""
    above, prior, live = at - pitch, at - plane, iota(0) < width
    # The template's pixels outside this row, with the six that make the coarse context lowest.
    outer = load(planes, above) << 1 | load(planes, above + 1) << 2 | load(planes, above - 1) << 3
    outer |= load(planes, prior) << 4 | load(planes, prior + pitch) << 5 | load(planes, prior + 1) << 7
    outer |= load(planes, prior - 1) << 8 | load(planes, prior - pitch) << 9
    outer |= load(planes, above + 2) << 10 | load(planes, above - 2) << 11 | load(planes, above - pitch) << 12
    outer |= load(planes, above - pitch + 1) << 13 | load(planes, above - pitch - 1) << 14
    outer |= load(planes, prior + pitch + 1) << 15 | load(planes, prior + pitch - 1) << 16
    west, far_west = int(np.int64(planes[at - 1])), int(np.int64(planes[at - 2]))

    if not any_lane(live & ((outer & 0b1110) != 0b1110 * west)):  # the row above continues `west`
        prior_agrees = not any_lane(live & ((outer & 0b110000) != 0b110000 * west))
        broken = any_lane(live & (load(planes, at) != west))
        broken, coder = code_adaptive(data, coder, models, SEGMENT_MODELS + prior_agrees, int(broken))
        if not broken:
            store(planes, at, where(live, west, 0))
            return coder

    store(scratch, 0, outer)
    for col in range(width):
        context = scratch[col] | west | far_west << 6
        coarse = COARSE_MODELS + (context & ((1 << COARSE_BITS) - 1))
        bit, coder = code_inheriting(data, coder, models, context, coarse, int(np.int64(planes[at + col])))
        planes[at + col] = bit
        west, far_west = bit, west
    return coder


@kernel
def _code_stack(
    data: Array, decoding: bool, flat: Array, shape: Shape, pitch: int, models: Array, scratch: Array
) -> int:
    depth, rows, cols = shape
    plane = (rows + 2 * MARGIN) * pitch
    coder = start(data, decoding)
    changed = 0
    for index in range(1, depth + 1):
        for row in range(rows):
            at = index * plane + (MARGIN + row) * pitch + MARGIN
            differs = not decoding and _differs(flat, at, at - plane, cols)
            changed, coder = code_adaptive(data, coder, models, ROW_MODELS + changed, int(differs))
            for col in range(0, cols, LANES):
                if changed:
                    width = min(LANES, cols - col)
                    coder = _code_segment(data, coder, models, flat, at + col, width, pitch, plane, scratch)
                elif decoding:
                    store(flat, at + col, load(flat, at + col - plane))
    return finish(data, coder)


def _padded(shape: Shape) -> tuple[Array, Array]:
    """Zeroed slices with margins, after one more that is the key slice's prior; and a view of the pixels."""
    depth, rows, cols = shape
    planes = work_zeros((depth + 1, rows + 2 * MARGIN, round_up(cols, LANES) + 2 * MARGIN), np.uint8)
    return planes, planes[1:, MARGIN : MARGIN + rows, MARGIN : MARGIN + cols]


def _run(data: Array, decoding: bool, planes: Array, shape: Shape) -> int:
    models, scratch = np.zeros(MODEL_COUNT, np.int32), np.zeros(LANES, np.int32)
    return _code_stack(data, decoding, planes.reshape(-1), shape, planes.shape[2], models, scratch)


def encode_bilevel(mask: Array) -> bytes:
    planes, pixels = _padded(mask.shape)
    pixels[...] = mask.view(np.uint8)
    return run_encoder(lambda data: _run(data, False, planes, mask.shape), mask.size // 7 + 64)


def decode_bilevel(data: Bytes, shape: Shape) -> Array:
    planes, pixels = _padded(shape)
    _run(decoder_buffer(data), True, planes, shape)
    return work_copy(pixels, np.uint8).view(np.bool_)
