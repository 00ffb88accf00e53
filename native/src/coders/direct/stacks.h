/* The words and escapes that rANS takes. */
#ifndef VC_DIRECT_STACKS_H
#define VC_DIRECT_STACKS_H

#include "lanes/lanes.h"

enum { VC_SLOT_BITS = 15, VC_LEAST_STATE = 1 << 16 };

/* Spare words follow the last, enough for one step of all tracks. */
typedef struct {
    const uint16_t *next_word, *end_of_words;
    const int32_t *escapes;
    size_t next_escape, escape_count;
} vc_stacks;

VC_INLINE vc_ints vc_slot_of(vc_ints state) { return state & ((1 << VC_SLOT_BITS) - 1); }

VC_INLINE vc_ints vc_refilled(vc_ints state, const uint16_t **next_word) {
    vc_ints is_low = vc_shift_down(state, 16) == 0;
    return vc_where(is_low, vc_shift_up(state, 16) | vc_deal_words(next_word, is_low), state);
}

/* One too many is 0, and shows in `next_escape`. */
static inline int32_t vc_next_escape(vc_stacks *stacks) {
    return stacks->next_escape++ < stacks->escape_count ? stacks->escapes[stacks->next_escape - 1] : 0;
}

#endif
