/* "The adaptive stage" of docs/format.md. */
#ifndef VC_DIRECT_ADAPTING_H
#define VC_DIRECT_ADAPTING_H

#include "coders/direct/block.h"

enum { VC_MAX_ADAPTING_PAIRS = 10 };

typedef struct {
    int32_t *errors;
    const int32_t *taps[VC_MAX_ADAPTING_PAIRS];
    int32_t *weights; /* halved, for each step and one of halo on each side. A step overwrites the row above. */
} vc_adapting_track;

typedef struct {
    const vc_wavefront *front;
    const vc_place *places;
    int pair_count, rate;
    ptrdiff_t step_items; /* of weights */
    vc_ring errors;       /* pairs of T */
    vc_adapting_track tracks[VC_MAX_TRACKS];
} vc_adapter;

bool vc_start_adapter(vc_context *context, const vc_wavefront *front, bool is_spectral, size_t tracks,
                      vc_adapter *adapter);
void vc_adapter_enter_slice(vc_adapter *adapter, const vc_track *track);
void vc_adapter_fill_left(const vc_adapter *adapter, const vc_track *track);
void vc_adapter_fill_right(const vc_adapter *adapter, const vc_track *track, ptrdiff_t column);

/* The linear model's error, in scales. */
vc_ints vc_adapter_guess(const vc_adapter *adapter, const vc_strand *strand, ptrdiff_t column);

/* `error` is the linear model's, and `left` what the guess left of it. Both are 0 in lanes that are not live. */
void vc_adapt(const vc_adapter *adapter, const vc_strand *strand, ptrdiff_t column, vc_ints error, vc_ints left);

#endif
