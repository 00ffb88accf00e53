/* "Contexts" of the pclut coder in docs/format.md. All floats are finite, so every context lies within its table. */
#ifndef VC_PCLUT_CONTEXTS_H
#define VC_PCLUT_CONTEXTS_H

#include <math.h>
#include <string.h>

#include "coders/pclut/passes.h"

enum { FIRST_SIGN_CONTEXT = 1080, FIRST_BIT_CONTEXT = 1944, STAGES = 4 };

static inline size_t table_size(vc_pclut_model model) {
    const size_t rows[] = {[VC_STATIONARY] = 12 * 10 * 16, [VC_PRIOR] = 12 * 10 * 20, [VC_JOINT] = 2 * 12 * 12 * 20};
    return FIRST_BIT_CONTEXT + STAGES * rows[model];
}

/* A coefficient, while its batch is decoded. */
typedef struct {
    size_t position;
    int32_t floor;
    float prediction;
    uint8_t bit_code, sign_code;
    bool is_negative;
} coefficient;

static inline int at_most(int value, int most) { return value < most ? value : most; }
static inline int clamp(int value, int least, int most) { return value < least ? least : at_most(value, most); }
static inline int sign_of(float value) { return (value > 0) - (value < 0); }

static inline int32_t bits_of(float value) {
    int32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* `value` is not negative, and `unit_log2` is at least -2. */
static inline int half_octaves(float value, int unit_log2, int levels) {
    float unit = (float)(1 << (unit_log2 + 2)) * 0.25F;
    return at_most((bits_of(value + unit) >> 22) - 2 * (127 + unit_log2), levels - 1);
}

static inline int level_class(const vc_pclut_pass *pass) { return clamp(pass->band->subband->level, 1, 3) - 1; }

static inline int flag_context(const vc_pclut_pass *pass, size_t group) {
    const vc_pclut_band *band = pass->band;
    const uint8_t *top = band->top + pass->slice * band->groups;
    /* Those before the first group wrap around to beyond the last. */
    const size_t neighbours[] = {group - 1, group + 1, group - band->group_pitch, group + band->group_pitch};
    int j = pass->plane, near = 0;
    for (int each = 0; each < 4; each++)
        if (neighbours[each] < band->groups) near += clamp(top[neighbours[each]] - j, 0, 2);
    int prior_top = pass->model == VC_STATIONARY ? 0 : (top - band->groups)[group];
    int prior = prior_top ? clamp(prior_top - j + 2, 0, 4) : 0;
    int strength = pass->model == VC_JOINT ? half_octaves(pass->priors.spread * 64, j, 16) / 2 : at_most(j, 7);
    return ((level_class(pass) * 8 + strength) * 5 + prior) * 9 + near;
}

/* On which side of the next bit's threshold `size` lies, and how far. */
static inline int offset_class(const vc_pclut_pass *pass, int32_t floor, float size) {
    float threshold = (float)floor + ((float)(1 << pass->plane) - (float)pass->exact * 0.5F);
    int distance = half_octaves(fabsf(size - threshold), pass->plane - 2, 10);
    return size < threshold ? 9 - distance : 10 + distance;
}

static inline float size_of_three(const float *middle) { return fabsf(middle[-1]) + fabsf(middle[1]) + fabsf(*middle); }

static inline float expected_deviation(const vc_pclut_pass *pass, const float *before) {
    size_t pitch = pass->band->pitch;
    float around = size_of_three(before - pitch) + size_of_three(before + pitch) + size_of_three(before);
    return around * pass->priors.spread_ratio * 1.125F + pass->priors.spread * 1.5F;
}

static inline coefficient coefficient_at(const vc_pclut_pass *pass, size_t position) {
    const vc_pclut_band *band = pass->band;
    size_t stride = band->slice_stride;
    const int32_t *known = band->known + pass->slice * stride + position;
    const float *deviation = band->deviation + pass->slice * stride + position;
    float up = *(deviation - band->pitch), down = deviation[band->pitch], left = deviation[-1], right = deviation[1];
    float local = ((fabsf(up) + fabsf(down)) + (fabsf(left) + fabsf(right))) * 3, p = 0;

    int j = pass->plane, top = band->top[pass->slice * band->groups + position / VC_PCLUT_LANES];
    int32_t floor = (*known < 0 ? -*known : *known) >> (j + 2) << (j + 1);
    int stage = floor ? 2 + (floor > 2 << j) : top > j + 1;
    int subband = 4 * level_class(pass) + band->subband->orientation;
    int pattern = 3 * sign_of(up + down) + sign_of(left + right), row = 0, strength = 0;

    if (pass->model == VC_STATIONARY) {
        row = (subband * 10 + at_most(j, 9)) * 16 + half_octaves(local, j, 16);
        strength = at_most(j, 7);
    } else if (pass->model == VC_PRIOR) {
        p = (float)*(known - stride) * 0.5F;
        row = (subband * 10 + at_most(j, 9)) * 20 + offset_class(pass, floor, fabsf(p));
        strength = p != 0 ? at_most(j + 1, 7) : 0;
        pattern = 0;
    } else {
        int32_t first = *(known - stride), second = pass->slice > 1 ? *(known - 2 * stride) : first;
        p = (float)first * pass->priors.first_weight + (float)second * pass->priors.second_weight;
        float expected = expected_deviation(pass, deviation - stride), towards = *known < 0 ? -p : p;
        row = (at_most(j, 1) * 12 + half_octaves(local, j, 16) * 3 / 4) * 12 + half_octaves(expected, j, 12);
        row = row * 20 + offset_class(pass, floor, floor ? towards : fabsf(p));
        int32_t log_ratio = (bits_of(fabsf(p)) >> 1) - bits_of(expected + (float)(2 << j) + local);
        strength = clamp((log_ratio >> 22) + j + 139, 0, 7);
        pattern = p < 0 ? -pattern : pattern;
    }
    return (coefficient){
        .position = position,
        .floor = floor,
        .prediction = p,
        .bit_code = pass->table[FIRST_BIT_CONTEXT + STAGES * row + stage],
        .sign_code = pass->table[FIRST_SIGN_CONTEXT + (subband * 9 + pattern + 4) * 8 + strength],
        .is_negative = *known < 0,
    };
}

#endif
