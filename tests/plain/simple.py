"""docs/format.md, "The simple coder"."""

import numpy as np

from tests.plain.bilevel import AdaptiveDecoder, decode_bilevel, decode_flat_stack

NEIGHBOURS = [(0, 0, -1), (0, -1, 0), (-1, 0, 0), (0, -1, 1), (-1, 1, 0), (-1, 0, 1), (0, -1, -1), (-1, 0, -1)]
NEIGHBOURS += [(-1, -1, 0), (0, 0, -2), (0, -2, 0), (0, -1, 2), (-1, 1, 1), (-1, 1, -1), (-2, 0, 0)]
TEMPLATE = [(0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, 2)]


def decode_labels(data, shape, depth):
    decoder = AdaptiveDecoder(data)

    def decode_pixel(around, *place):
        labels = around(NEIGHBOURS)
        for tried, offer in enumerate(dict.fromkeys(labels)):
            holders = (min(tried, 2), *(label == offer for label in labels))
            if decoder.bit(holders, holders[:7]):
                return offer
        bits = ""
        for count in range(depth):
            bits += str(decoder.bit(("new", bits if count < 12 else count)))
        return int(bits, 2)

    return decode_flat_stack(decoder, shape, decode_pixel)


def context_of(estimates, z, y, x, n, depths, model, is_colour):
    own, around = (
        estimates[z, y, x],
        [(estimates[z, y + dy, x + dx], (dy, dx) < (0, 0)) for dy, dx in TEMPLATE[: 5 + n]],
    )
    template = [
        bool(other > own if model == 3 else model == 2 and earlier and other >> n & 1) for other, earlier in around
    ]
    more = [False] * 4
    if model == 3 and z:
        prior, luma, shade = estimates[z - 1], estimates[0, y, x], 2 ** max(depths[0] - 3, 0)
        more = [prior[y, x] + estimates[(z, *at)] - prior[at] > own for at in ((y, x - 1), (y - 1, x))]
        more += [z == 2, luma < shade or luma + shade >= 2 ** depths[0]] if is_colour else [prior[y, x] > own, False]
    return (*template, *more, model and own << 3 >> depths[z]), tuple(template[:4])


def decode_bitplanes(unit, shape, valid, depth, is_colour):
    model, progressive = unit.head.uints(2)
    depths = [depth, depth + 1, depth + 1] if is_colour else [depth] * shape[0]
    estimates = np.stack([np.full((shape[1] + 4, shape[2] + 4), 2 ** (d - 1) - 1) for d in depths])
    groups, ended = [[0], [1, 2]] if is_colour else [range(shape[0])], False
    for n, slices in ((n, group) for n in reversed(range(max(depths))) for group in groups if n < depths[group[0]]):
        size = unit.head.uint()
        decoder = AdaptiveDecoder(data := next(unit.parts) if progressive else unit.head.read(size))
        for z, (y, x) in ((z, at) for z in slices for at in np.ndindex(shape[1:])):
            ended = ended or (valid[z, y, x] and len(data) < min(size, decoder.bytes_read))
            if ended:
                break
            if valid[z, y, x]:
                bit = decoder.bit(*context_of(estimates, z, y + 2, x + 2, n, depths, model, is_colour))
                estimates[z, y + 2, x + 2] += (bit << n) - (1 << n >> 1)
            else:
                estimates[z, y + 2, x + 2] = estimates[z, y + 2, x + 1]
        ended = ended or len(data) < size
    pixels = estimates[:, 2:-2, 2:-2]
    if not is_colour:
        return pixels
    m, n = pixels[1:] - 2**depth
    green = pixels[0] - (m + n) // 3
    return np.stack([m + green, green, n + green])


def decode(unit, shape, valid, low, high):
    method, depth = unit.head.uint(), max(1, (high - low).bit_length())
    if method == 0:
        return np.where(decode_bilevel(unit.head.blob(), shape), high, low)
    if method == 1:
        return decode_labels(unit.head.blob(), shape, depth) + low
    return decode_bitplanes(unit, shape, valid, depth, method == 3).clip(0, high - low) + low
