/* "The lane coder" of docs/format.md. */
#ifndef VC_PCLUT_LANES_H
#define VC_PCLUT_LANES_H

#include "core/fields.h"

enum { VC_PCLUT_LANES = 16, VC_PCLUT_CODES = 256 };

typedef struct {
    uint32_t range[VC_PCLUT_LANES], value[VC_PCLUT_LANES]; /* value < range < 2**31 */
    uint16_t odds[VC_PCLUT_CODES];                         /* of a 1, by code */
    const uint16_t *words;
    size_t word_count, taken; /* `taken` passes the count once a word is missing */
} vc_lane_coder;

static inline void vc_start_lanes(vc_lane_coder *coder, const uint16_t *words, size_t word_count) {
    *coder = (vc_lane_coder){.words = words, .word_count = word_count};
    for (int lane = 0; lane < VC_PCLUT_LANES; lane++) coder->range[lane] = 1;
    for (int m = 0; m < VC_PCLUT_CODES / 2; m++) {
        int unlikely = (24 - m % 12) * 16384 / 24 >> m / 12;
        coder->odds[127 - m] = (uint16_t)unlikely;
        coder->odds[128 + m] = (uint16_t)(32768 - unlikely);
    }
}

static inline bool vc_lanes_ran_dry(const vc_lane_coder *coder) { return coder->taken > coder->word_count; }

static inline bool vc_lane_bit(vc_lane_coder *coder, size_t lane, uint8_t code) {
    uint32_t range = coder->range[lane], value = coder->value[lane];
    if (range < 1 << 15) {
        range <<= 16;
        value = value << 16 | (coder->taken < coder->word_count ? coder->words[coder->taken] : 0);
        coder->taken++;
    }
    uint32_t ones = (uint32_t)((uint64_t)range * coder->odds[code] >> 15);
    bool bit = value < ones;
    coder->range[lane] = bit ? ones : range - ones;
    coder->value[lane] = bit ? value : value - ones;
    return bit;
}

#endif
