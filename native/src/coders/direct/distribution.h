/* "The distribution" of docs/format.md. Scales are the bits of floats, and edges count sixteenths of a bin. */
#ifndef VC_DIRECT_DISTRIBUTION_H
#define VC_DIRECT_DISTRIBUTION_H

#include "coders/direct/block.h"

enum { VC_ESCAPE_START = 32752, VC_ESCAPE_FREQUENCY = 16, VC_HALF_MASS = VC_ESCAPE_START / 2 };

VC_INLINE vc_ints vc_rounded_scale(vc_ints scale) { return vc_clamp(scale, 124 << 23, 144 << 23) & VC_HIGH_HALF; }

/* Gives the strand its curve. `shift` moves the mean, but distances are still from the same limit. */
VC_INLINE void vc_expect(const vc_direct_block *block, vc_strand *strand, vc_ints shift, vc_ints scale) {
    vc_ints mean = strand->mean + shift, raw_bits = vc_max((scale >> 23) - 128, vc_splat(0));
    vc_ints edge = vc_where(strand->mean > 0, mean - 16 * block->outline.high, 16 * block->outline.low - mean) + 8;
    vc_ints curve = vc_lookup(block->curves, vc_min((scale >> 22) - 248, vc_splat(15)));
    strand->raw_bits = raw_bits;
    strand->first_edge = edge >> raw_bits;
    strand->slope = (vc_floats)((curve & VC_HIGH_HALF) - scale + ((raw_bits + 127) << 23));
    strand->shape = (vc_floats)vc_shift_up(curve, 16);
}

/* The first slot of a bin that is not negative. */
VC_INLINE vc_ints vc_bin_start(const vc_strand *strand, vc_ints bin) {
    vc_ints edge = strand->first_edge + vc_shift_up(bin, 4);
    vc_floats u = vc_to_float(vc_abs(edge)) * strand->slope;
    vc_floats power = u * (u * strand->shape + 1.0f) + 1.0f;
    power *= power;
    power *= power;
    power *= power;
    vc_ints tail = vc_to_int((float)VC_HALF_MASS / power);
    return vc_where(edge < 0, tail, VC_ESCAPE_START - tail);
}

/* Halving a float's bits nearly halves its logarithm. A step of Newton's method follows. */
VC_INLINE vc_floats vc_rough_root(vc_floats square) {
    vc_floats inverse = (vc_floats)(0x5F376000 - ((vc_ints)square >> 1)), root = square * inverse;
    return root * (1.5f - 0.5f * root * inverse);
}

/* Roughly the bin whose start is nearest to `slot`. Only speed depends on how good this is. */
VC_INLINE vc_ints vc_boundary_near(const vc_strand *strand, vc_ints slot) {
    const int32_t half_mass_bits = (141 << 23) - (1 << 18); /* a little less, which evens out the error below */
    vc_ints tail = vc_max(vc_min(slot + 1, VC_ESCAPE_START - slot), vc_splat(1));
    /* A float's bits are nearly its log2. The polynomial is 2**y - 1, and the rest solves the quadratic for u. */
    vc_floats y = vc_to_float(half_mass_bits - (vc_ints)vc_to_float(tail));
    vc_floats rise = y * (0.7f * 0x1p-26f + y * (0.195f * 0x1p-52f + y * (0.1f * 0x1p-78f)));
    vc_floats distance = rise / ((0.5f + vc_rough_root(0.25f + rise * strand->shape)) * strand->slope);
    vc_ints edge = vc_to_int((vc_floats)((vc_ints)distance ^ ((slot - VC_HALF_MASS) & INT32_MIN)));
    return vc_max((edge - strand->first_edge + 8) >> 4, vc_splat(0));
}

#endif
