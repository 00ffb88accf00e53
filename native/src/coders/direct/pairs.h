/* How a lane holds samples, so that one multiply-add of pairs applies two taps.
 *
 * In a narrow block a pair is a sample, in the high half, and the one to its west. In a wide block it is one sample:
 * all but its lowest four bits, and those. */
#ifndef VC_DIRECT_PAIRS_H
#define VC_DIRECT_PAIRS_H

#include "lanes/lanes.h"

/* `west` is the pair before. */
VC_INLINE vc_ints vc_pair_of(vc_ints sample, vc_ints west, bool wide) {
    if (wide) return (vc_shift_up(sample, 12) & VC_HIGH_HALF) | (sample & 15);
    return vc_shift_up(sample, 16) | vc_shift_down(west, 16);
}

VC_INLINE vc_ints vc_sample_of(vc_ints pair, bool wide) { return wide ? pair >> 12 | (pair & 15) : pair >> 16; }

/* The pair that follows if its sample comes again. */
VC_INLINE int32_t vc_repeated(int32_t pair, bool wide) {
    return wide ? pair : (pair & VC_HIGH_HALF) | (int32_t)((uint32_t)pair >> 16);
}

#endif
