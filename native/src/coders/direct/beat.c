/* A step is one long chain of dependent operations. It is cut into stages, and each stage runs for all strands before
 * the next, so that the CPU finds their independent work close together. */
#include "coders/direct/model.h"
#include "coders/direct/refining.h"

enum { MAX_WALK = 2048 }; /* more bins than the flattest curve spans, so the walk always finds its bin */

typedef struct {
    vc_ints number, start, frequency;
} bins;

/* Of the two bins that meet at the measured boundary, the one on the side of `slot`. */
VC_INLINE bins bin_beside(const vc_strand *strand, vc_ints slot) {
    vc_ints is_before = slot < strand->mass, number = strand->boundary + is_before;
    vc_ints other = vc_bin_start(strand, strand->boundary + (is_before | 1)) & ~(number >> 31);
    vc_ints start = vc_min(strand->mass, other);
    return (bins){number, start, vc_max(strand->mass, other) - start};
}

VC_INLINE vc_ints is_missed(bins found, vc_ints slot) {
    return ~vc_is_below_unsigned(slot - found.start, found.frequency);
}

/* For the rare step in which a guess was poor, or a lane has an escape. */
static __attribute__((noinline)) bins search(vc_stacks *stacks, vc_strand *strand, vc_ints live) {
    vc_ints slot = vc_slot_of(strand->state), escaped = live & (slot >= VC_ESCAPE_START);
    bins found = bin_beside(strand, slot);
    for (int walked = 0; walked < MAX_WALK && vc_any(live & ~escaped & is_missed(found, slot)); walked++) {
        strand->boundary = vc_max(found.number + ((slot < found.start) | 1), vc_splat(0));
        strand->mass = vc_bin_start(strand, strand->boundary);
        found = bin_beside(strand, slot);
    }
    for (unsigned lanes = vc_mask_bits(escaped); lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctz(lanes);
        int64_t number = (int64_t)vc_next_escape(stacks) - (strand->first_edge[lane] >> 4);
        found.number[lane] = number < 0 ? -1 : (int32_t)number;
        found.start[lane] = VC_ESCAPE_START;
        found.frequency[lane] = VC_ESCAPE_FREQUENCY;
    }
    return found;
}

VC_INLINE void pop_bin(vc_stacks *stacks, vc_strand *strand, vc_ints live, const uint16_t **next_word) {
    vc_ints state = strand->state, slot = vc_slot_of(state);
    bins found = bin_beside(strand, slot);
    if (__builtin_expect(vc_any(live & is_missed(found, slot)), false)) found = search(stacks, strand, live);
    vc_uints popped = (vc_uints)found.frequency * ((vc_uints)state >> VC_SLOT_BITS) + (vc_uints)(slot - found.start);
    strand->state = vc_refilled(vc_where(live, (vc_ints)popped, state), next_word);
    strand->bin = found.number;
}

/* It stays within the limits, whatever a damaged stream says. */
VC_INLINE vc_ints pop_sample(const vc_outline *outline, vc_strand *strand, vc_ints live, const uint16_t **next_word) {
    vc_uints raw_bits = (vc_uints)(strand->raw_bits & live & ~(strand->bin >> 31));
    vc_uints state = (vc_uints)strand->state, rank = (vc_uints)strand->bin;
    if (VC_PARTS == 1 || vc_any(raw_bits != 0)) { /* narrow registers have no shift by lane, so it is worth a test */
        vc_uints rest = state >> raw_bits;
        rank = ((rank - rest) << raw_bits) + state;
        strand->state = vc_refilled((vc_ints)rest, next_word);
    }
    vc_ints distance = vc_min((vc_ints)(rank + 1) & INT32_MAX, vc_splat(outline->high - outline->low));
    return vc_where(strand->mean > 0, outline->high - distance, outline->low + distance);
}

VC_INLINE void decode_step(vc_direct_block *block, vc_strand *const strands[], size_t count, ptrdiff_t column) {
    const uint16_t *next_word = block->stacks.next_word;
    for (size_t each = 0; each < count; each++) {
        if (strands[each]->is_plain)
            vc_predict(block, strands[each], column, true);
        else
            vc_predict(block, strands[each], column, false);
    }
    if (block->refiner)
        for (size_t each = 0; each < count; each++) vc_expect_refined(block, strands[each], column);
    else
        for (size_t each = 0; each < count; each++) vc_expect(block, strands[each], vc_splat(0), strands[each]->scale);
    for (size_t each = 0; each < count; each++)
        strands[each]->boundary = vc_boundary_near(strands[each], vc_slot_of(strands[each]->state));
    for (size_t each = 0; each < count; each++)
        strands[each]->mass = vc_bin_start(strands[each], strands[each]->boundary);
    for (size_t each = 0; each < count; each++)
        pop_bin(&block->stacks, strands[each], strands[each]->line[column].live, &next_word);
    for (size_t each = 0; each < count; each++) {
        vc_strand *strand = strands[each];
        vc_record(block, strand, column, pop_sample(&block->outline, strand, strand->line[column].live, &next_word));
    }
    block->stacks.next_word = next_word;
    if (block->refiner)
        for (size_t each = 0; each < count; each++) vc_refiner_learn(block, strands[each], column);
}

static void fill_right_halos(const vc_direct_block *block, const vc_track *track, ptrdiff_t column) {
    const vc_wavefront *front = &block->front;
    ptrdiff_t at = track->sweep * front->pitch + column * VC_LANES;
    vc_fill_right_halo(front, track->values + at, block->outline.wide);
    if (!column) vc_fill_right_halo(front, block->errors.items + front->origin + at, true);
    if (block->refiner) vc_refiner_fill_right(block, track, column);
}

bool vc_decode_beat(vc_direct_block *block, vc_track *const tracks[], size_t count) {
    const vc_wavefront *front = &block->front;
    vc_strand *strands[VC_MAX_TRACKS * VC_PARTS];
    for (size_t each = 0; each < count * VC_PARTS; each++)
        strands[each] = &tracks[each / VC_PARTS]->strands[each % VC_PARTS];
    for (ptrdiff_t column = 0; column < front->width; column++) {
        ptrdiff_t ahead = tracks[0]->sweep * front->pitch + column * VC_LANES; /* the others find its rows cached */
        vc_prefetch_ring(front, block->values, ahead);
        vc_prefetch_ring(front, block->errors, ahead);
        decode_step(block, strands, count * VC_PARTS, column);
        if (block->stacks.next_word > block->stacks.end_of_words) return false;
        if (column < front->right)
            for (size_t each = 0; each < count; each++) fill_right_halos(block, tracks[each], column);
    }
    return true;
}
