/* The part of the linear model that runs at each step. */
#ifndef VC_DIRECT_MODEL_H
#define VC_DIRECT_MODEL_H

#include "coders/direct/distribution.h"

/* Gives the strand its mean and scale. The errors of the slice before are where this one has not yet been. */
VC_INLINE void vc_predict(const vc_direct_block *block, vc_strand *strand, ptrdiff_t column, bool is_plain) {
    const vc_track *track = strand->track;
    const vc_weights *weights = &track->weights;
    ptrdiff_t at = strand->at + column * VC_LANES, pitch = block->front.pitch;
    vc_ints set = strand->line[column].set, sum = strand->line[column].sum;
    for (ptrdiff_t pair = 0; pair < block->outline.near_pairs; pair++) {
        vc_ints weight = vc_weight_of(weights->pairs[pair], set, is_plain);
        sum = vc_add(sum, vc_dot_pairs(vc_load(track->pairs[pair] + at), weight));
    }

    const int32_t *errors = block->errors.items + block->front.origin + at, *above = errors - pitch;
    vc_ints nearby[VC_SCALE_PAIRS] = {
        vc_average_pairs(vc_load(errors - VC_LANES), vc_load(above)),
        vc_average_pairs(vc_load(above - VC_LANES), vc_load(above + VC_LANES)),
        vc_load(errors),
        vc_average_pairs(vc_load(errors + VC_LANES), vc_load(errors + pitch)),
    };
    vc_ints total = vc_weight_of(weights->scale_bias, set, is_plain);
    VC_UNROLLED
    for (int pair = 0; pair < VC_SCALE_PAIRS; pair++)
        total += vc_dot_pairs(nearby[pair], vc_weight_of(weights->scale_pairs[pair], set, is_plain));
    strand->mean = sum >> (block->outline.wide ? 4 : 8);
    strand->scale = vc_rounded_scale((vc_ints)(vc_to_float(total) * weights->scale_unit));
}

/* A mean beyond a limit is no error when the sample is clipped at that limit. */
VC_INLINE vc_ints vc_miss_of(const vc_outline *outline, vc_ints sample, vc_ints mean) {
    return vc_shift_up(sample, 4) - vc_clamp(mean, 16 * outline->low, 16 * outline->high);
}

/* Puts a step's samples and errors in their planes, and makes them up in lanes that are not live. */
VC_INLINE void vc_record(const vc_direct_block *block, const vc_strand *strand, ptrdiff_t column, vc_ints sample) {
    const vc_outline *outline = &block->outline;
    ptrdiff_t at = strand->at + column * VC_LANES, north_east = VC_LANES - block->front.pitch;
    int32_t *values = strand->track->values + at, *errors = block->errors.items + block->front.origin + at;
    vc_ints west = vc_load(values - VC_LANES), west_errors = vc_load(errors - VC_LANES);
    vc_ints beside = vc_average_pairs(west_errors, vc_load(errors + north_east));

    vc_floats miss = vc_to_float(vc_abs(vc_miss_of(outline, sample, strand->mean)));
    vc_ints size = vc_to_int(vc_at_most(miss * strand->track->weights.per_unit, INT16_MAX));
    vc_ints own_and_prior = size | (vc_load(errors) & VC_HIGH_HALF);
    vc_ints running =
        vc_dot_pairs(own_and_prior, block->own_and_prior_shares) + vc_dot_pairs(beside, block->beside_share);
    vc_ints pair = (running << 12 & VC_HIGH_HALF) | size;

    vc_ints live = strand->line[column].live;
    if (!vc_all(live)) {
        vc_ints is_inside = strand->columns > (int32_t)column, before = vc_sample_of(west, outline->wide);
        vc_ints between = (before + vc_sample_of(vc_load(values + north_east), outline->wide)) >> 1;
        sample = vc_where(live, sample, vc_where(is_inside, between, before));
        pair = vc_where(live, pair, vc_where(is_inside, beside, west_errors));
    }
    vc_store(values, vc_pair_of(sample, west, outline->wide));
    vc_store(errors, pair);
}

#endif
