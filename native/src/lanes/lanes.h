/* Operations on 16 lanes, in the compiler's generic vectors. Kernels include this header only. */
#ifndef VC_LANES_H
#define VC_LANES_H

#include <stddef.h>
#include <string.h>

#include "lanes/primitives.h"

VC_INLINE bool vc_any(vc_ints mask) { return vc_mask_bits(mask) != 0; }
VC_INLINE bool vc_all(vc_ints mask) { return vc_mask_bits(mask) == (1u << VC_PART_LANES) - 1; }
VC_INLINE vc_ints vc_is_below_unsigned(vc_ints a, vc_ints b) { return (vc_uints)a < (vc_uints)b; }
VC_INLINE vc_ints vc_abs(vc_ints value) { return vc_max(value, -value); }

VC_INLINE vc_ints vc_clamp(vc_ints value, int32_t least, int32_t most) {
    return vc_min(vc_max(value, vc_splat(least)), vc_splat(most));
}

VC_INLINE vc_ints vc_bound(vc_ints value, int32_t most) { return vc_clamp(value, -most, most); }

/* For floats that are not negative, which are in the order of their bits. */
VC_INLINE vc_floats vc_at_most(vc_floats value, float most) {
    return (vc_floats)vc_min((vc_ints)value, (vc_ints)((vc_floats){0} + most));
}

VC_INLINE vc_floats vc_at_least(vc_floats value, float least) {
    return (vc_floats)vc_max((vc_ints)value, (vc_ints)((vc_floats){0} + least));
}

VC_INLINE vc_ints vc_clamp_pairs(vc_ints pairs, vc_ints least, vc_ints most) {
    return vc_min_pairs(vc_max_pairs(pairs, least), most);
}

/* The difference and its magnitude both wrap around. */
VC_INLINE vc_ints vc_pair_distances(vc_ints a, vc_ints b) {
    return vc_max_pairs(vc_subtract_pairs(a, b), vc_subtract_pairs(b, a));
}

/* Four numbers, each clamped to 0..127, as the bytes of a lane. */
VC_INLINE vc_ints vc_quad(vc_ints first, vc_ints second, vc_ints third, vc_ints fourth) {
    return vc_clamp(first, 0, 127) | vc_clamp(second, 0, 127) << 8 | vc_clamp(third, 0, 127) << 16 |
           vc_clamp(fourth, 0, 127) << 24;
}

/* These move whole rows of 16 lanes. `edge` goes to the lane that has no such neighbour. */
VC_INLINE void vc_from_previous_lane(int32_t *to, const int32_t *from, int32_t edge) {
    memcpy(to + 1, from, (VC_LANES - 1) * sizeof *to);
    to[0] = edge;
}

VC_INLINE void vc_from_next_lane(int32_t *to, const int32_t *from, int32_t edge) {
    memcpy(to, from + 1, (VC_LANES - 1) * sizeof *to);
    to[VC_LANES - 1] = edge;
}

/* `count` is a multiple of 16. */
VC_INLINE void vc_fill(int32_t *items, ptrdiff_t count, int32_t value) {
    for (ptrdiff_t at = 0; at < count; at += VC_PART_LANES) vc_store(items + at, vc_splat(value));
}

#endif
