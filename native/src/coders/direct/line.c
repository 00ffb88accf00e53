/* The part of the linear model that needs nothing of the current sweep: the sets, and the sums of the far pairs. */
#include "coders/direct/block.h"

VC_INLINE vc_ints set_of(const vc_direct_block *block, const vc_weights *weights, const int32_t *here) {
    const vc_outline *outline = &block->outline;
    const int32_t *above = here - block->front.pitch;
    vc_ints north = vc_load(above), halves = vc_splat(outline->wide ? 1 << 16 : VC_BOTH_HALVES);
    vc_ints across = vc_dot_pairs(vc_pair_distances(north, vc_load(above - VC_LANES)), halves);
    vc_ints down = vc_dot_pairs(vc_pair_distances(north, vc_load(above - block->front.pitch)), halves);
    vc_ints level = vc_dot_pairs(north, halves), set = (across > down) & (outline->direction_bins - 1);
    VC_UNROLLED
    for (int edge = 0; edge < VC_MAX_LEVEL_BINS - 1; edge++)
        set += (level > weights->level_edges[edge]) & outline->direction_bins;
    VC_UNROLLED
    for (int edge = 0; edge < VC_MAX_ACTIVITY_BINS - 1; edge++)
        set += (across + down > weights->activity_edges[edge]) & (outline->direction_bins * outline->level_bins);
    return set;
}

VC_INLINE void sum_group(const vc_outline *outline, const vc_track *track, ptrdiff_t at, vc_prepared *group,
                         bool is_plain) {
    const vc_weights *weights = &track->weights;
    vc_ints sums[VC_GROUP];
    VC_UNROLLED
    for (int each = 0; each < VC_GROUP; each++) sums[each] = vc_weight_of(weights->bias, group[each].set, is_plain);
    for (ptrdiff_t pair = outline->near_pairs; pair < outline->pair_count; pair++) {
        const int32_t *samples = track->pairs[pair] + at, *table = weights->pairs[pair];
        VC_UNROLLED
        for (int each = 0; each < VC_GROUP; each++) {
            vc_ints weight = vc_weight_of(table, group[each].set, is_plain);
            sums[each] = vc_add(sums[each], vc_dot_pairs(vc_load(samples + each * VC_LANES), weight));
        }
    }
    VC_UNROLLED
    for (int each = 0; each < VC_GROUP; each++) group[each].sum = sums[each];
}

/* The last group may pass the sweep's end, but not the plane's. */
void vc_prepare_line(const vc_direct_block *block, vc_strand *strand) {
    const vc_outline *outline = &block->outline;
    const vc_track *track = strand->track;
    vc_ints row = (int32_t)track->sweep - strand->lane;
    vc_ints top_set = vc_is_below_unsigned(row, vc_splat(outline->top_rows)) & (row + outline->sets);
    bool has_sets = outline->sets > 1;
    strand->is_plain = !has_sets && !vc_any(top_set != 0);
    for (ptrdiff_t column = 0; column < block->front.width; column += VC_GROUP) {
        vc_prepared *group = strand->line + column;
        ptrdiff_t at = strand->at + column * VC_LANES;
        VC_UNROLLED
        for (int each = 0; each < VC_GROUP; each++) {
            const int32_t *here = track->values + at + each * VC_LANES;
            group[each].set = has_sets ? vc_max(set_of(block, &track->weights, here), top_set) : top_set;
        }
        if (strand->is_plain)
            sum_group(outline, track, at, group, true);
        else
            sum_group(outline, track, at, group, false);
    }
}
