/* The state of a block that is being decoded, and the kernels that work on it. */
#ifndef VC_DIRECT_BLOCK_H
#define VC_DIRECT_BLOCK_H

#include "coders/direct/parameters.h"
#include "coders/direct/stacks.h"
#include "coders/direct/wavefront.h"

enum { VC_GROUP = 4 }; /* steps whose far taps are summed together */

/* What is known of a step before its sweep begins. */
typedef struct {
    vc_ints live; /* the lanes that have a valid sample */
    vc_ints set;
    vc_ints sum; /* of the bias and the far pairs */
} vc_prepared;

typedef struct vc_track vc_track;

/* One part of a track's lanes. The strands of a step depend on each other only through the order of the words. */
typedef struct {
    vc_ints state;
    vc_ints mean, scale;                               /* of the linear model */
    vc_ints first_edge, raw_bits, boundary, mass, bin; /* these pass between the stages of a step */
    vc_floats slope, shape;
    vc_ints guess;     /* of the adaptive stage */
    vc_ints lane;      /* the numbers of its lanes */
    vc_ints columns;   /* from each lane's first to the end of the row */
    vc_prepared *line; /* for each step of the sweep, and up to a whole group */
    vc_track *track;
    bool is_plain; /* whether every lane has set 0 throughout the sweep */
    ptrdiff_t first_lane;
    ptrdiff_t at; /* of its sweep, from any of the track's pointers into planes */
} vc_strand;

/* Its pointers into planes are for the slice's first step. */
struct vc_track {
    vc_strand strands[VC_PARTS];
    size_t number, slice;
    ptrdiff_t sweep;
    int32_t *values;
    const int32_t *pairs[VC_MAX_TAPS];
    vc_weights weights;
};

typedef struct vc_refiner vc_refiner;

typedef struct {
    vc_row curves;
    vc_ints own_and_prior_shares, beside_share; /* as pairs */
    vc_outline outline;
    vc_wavefront front;
    vc_stacks stacks;
    vc_ring values;      /* pairs of samples */
    vc_ring errors;      /* sizes, with their running averages in the high halves. A slice overwrites the one before. */
    vc_refiner *refiner; /* NULL without a network */
} vc_direct_block;

VC_INLINE vc_ints vc_weight_of(const vc_row table, vc_ints set, bool is_plain) {
    return is_plain ? vc_splat(table[0]) : vc_lookup(table, set);
}

/* Sets `live` in the track's lines. `valid` is the slice's, or NULL. */
void vc_mark_live(const vc_wavefront *front, vc_track *track, const uint8_t *valid);

/* Sets the rest of a line. */
void vc_prepare_line(const vc_direct_block *block, vc_strand *strand);

/* One sweep of each of the tracks, which are in the order of their slices. False if the words have run out. */
bool vc_decode_beat(vc_direct_block *block, vc_track *const tracks[], size_t count);

/* Copies the track's sweep to the samples of its slice. */
void vc_write_sweep(const vc_direct_block *block, const vc_track *track, int32_t *samples);

#endif
