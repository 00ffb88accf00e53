/* "Inputs" of docs/format.md. A plane holds each score in a quad with the three before it, so four cost one load. */
#ifndef VC_DIRECT_INPUTS_H
#define VC_DIRECT_INPUTS_H

#include "coders/direct/block.h"
#include "coders/direct/network.h"

typedef struct {
    int32_t *scores;
    const int32_t *older_scores; /* the quads that its own follow */
    const int32_t *sources[VC_MAX_INPUT_QUADS][2];
} vc_inputs_track;

typedef struct {
    const vc_direct_block *block;
    bool is_spectral;
    int quads;
    vc_ring scores;
    vc_inputs_track tracks[VC_MAX_TRACKS];
} vc_inputs;

/* 2**exponent / scale, nearly. */
VC_INLINE vc_floats vc_per_scale(vc_ints scale, uint32_t exponent) {
    return (vc_floats)(((254 + exponent) << 23) - (vc_uints)scale);
}

bool vc_start_inputs(vc_context *context, const vc_direct_block *block, const vc_network *network, vc_inputs *inputs);
void vc_inputs_enter_slice(vc_inputs *inputs, const vc_track *track);
void vc_inputs_fill_left(const vc_inputs *inputs, const vc_track *track);
void vc_inputs_fill_right(const vc_inputs *inputs, const vc_track *track, ptrdiff_t column);

/* `mean` includes the adaptive stage's guess. */
void vc_gather_inputs(const vc_inputs *inputs, const vc_strand *strand, ptrdiff_t column, vc_ints mean,
                      vc_ints quads[]);
void vc_put_score(const vc_inputs *inputs, const vc_strand *strand, ptrdiff_t column, vc_ints left);

#endif
