"""Codes a stack of labels, which can only be equal or different (docs/format.md, "The simple coder").

A pixel nearly always has the label of a neighbour. The neighbours' labels are offered one by one, each
in the context of which neighbours have it.
"""

from volcodec.common.arrays import Array
from volcodec.entropy.adaptive import Bits, code_adaptive, code_inheriting, finish, start
from volcodec.entropy.bilevel import MARGIN, SEGMENT_MODELS, before_first_segment, next_mixed_segment
from volcodec.lanes import LANES, iota, item, kernel, load, mask_bits, step, store, transpose, where

# As (slices back, rows down, columns right), in the order in which they are offered
NEIGHBOURS = (
    *((0, 0, -1), (0, -1, 0), (1, 0, 0), (0, -1, 1), (1, 1, 0), (1, 0, 1), (0, -1, -1), (1, 0, -1)),
    *((1, -1, 0), (0, 0, -2), (0, -2, 0), (0, -1, 2), (1, 1, 1), (1, 1, -1), (2, 0, 0)),
)
NEIGHBOUR_COUNT = len(NEIGHBOURS)
LEADING_SLICES = 2
COARSE_BITS = 6
ROUNDS = 3  # contexts tell the first offer, the second, and all later ones apart
TREE_BITS = 12  # a new label's top bits are coded in the context of those before; the others by their place alone

# Where each family of models starts. The row and segment flags lie where they do for bilevel stacks.
COARSE_MODELS = ROUNDS << NEIGHBOUR_COUNT
TREE_MODELS = COARSE_MODELS + (ROUNDS << COARSE_BITS)
PLACE_MODELS = TREE_MODELS + (1 << TREE_BITS)
assert PLACE_MODELS + 16 < SEGMENT_MODELS - 2


@step
def _code_new_label(data: Array, coder: Bits, models: Array, label: int, bits: int) -> tuple[int, Bits]:
    node = 1
    for place in range(bits - 1, -1, -1):
        context = TREE_MODELS + node if node < 1 << TREE_BITS else PLACE_MODELS + place
        bit, coder = code_adaptive(data, coder, models, context, label >> place & 1)
        node = 2 * node + bit
    return node - (1 << bits), coder


@step
def _code_pixel(
    data: Array, coder: Bits, models: Array, offers: Array, west: int, far_west: int, label: int, bits: int
) -> tuple[int, Bits]:
    """`offers` has the neighbours' labels, but for the two in this row, which have only just been found."""
    around = where(iota(0) == 0, west, where(iota(0) == 9, far_west, load(offers, 0)))
    offered, offer, round_ = 1 << NEIGHBOUR_COUNT, west, 0
    while True:
        holders = mask_bits(around == offer) & (1 << NEIGHBOUR_COUNT) - 1
        coarse = COARSE_MODELS + (round_ << COARSE_BITS | holders & (1 << COARSE_BITS) - 1)
        is_taken, coder = code_inheriting(
            data, coder, models, round_ << NEIGHBOUR_COUNT | holders, coarse, int(label == offer)
        )
        offered |= holders
        if is_taken:
            return offer, coder
        if offered == (2 << NEIGHBOUR_COUNT) - 1:
            return _code_new_label(data, coder, models, label, bits)
        place = 1
        while offered >> place & 1:
            place += 1
        offer, round_ = far_west if place == 9 else item(offers, place), min(round_ + 1, ROUNDS - 1)


@kernel
def code_labels(
    data: Array,
    decoding: bool,
    flat: Array,
    shape: tuple[int, ...],
    pitch: int,
    bits: int,
    models: Array,
    square: Array,
) -> int:
    plane, cursor, coder = (shape[1] + 2 * MARGIN) * pitch, before_first_segment(), start(data, decoding)
    while True:
        cursor, coder = next_mixed_segment(data, coder, models, flat, shape, pitch, cursor)
        if not cursor.width:
            return finish(data, coder)
        at = cursor.at
        for place in range(NEIGHBOUR_COUNT):
            back, down, right = NEIGHBOURS[place]
            store(square, place * LANES, load(flat, at - back * plane + down * pitch + right))
        transpose(square, 0)
        west, far_west = int(item(flat, at - 1)), int(item(flat, at - 2))
        for col in range(cursor.width):
            offers = square[col * LANES :]
            label, coder = _code_pixel(data, coder, models, offers, west, far_west, item(flat, at + col), bits)
            flat[at + col] = label
            west, far_west = label, west
