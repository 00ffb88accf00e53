/* The structure of a first direct block's model, and the parameters of its slices. */
#ifndef VC_FIRST_DIRECT_PARAMETERS_H
#define VC_FIRST_DIRECT_PARAMETERS_H

#include "entropy/adaptive.h"

enum { MAX_TAPS = 96, MAX_BINS = 4, MAX_SETS = 16, SCALE_TERMS = 5, REACH = 3 };

typedef struct {
    int back, down, right; /* at most 1 down, and REACH in the other directions */
} model_tap;

typedef struct {
    int tap_count;
    model_tap taps[MAX_TAPS]; /* `back` never falls */
    int activity_bins, level_bins, direction_bins;
    float decay;
    bool uses_prior_errors, clips;
} model_structure;

typedef struct {
    float bias, weights[MAX_TAPS], scale_weights[SCALE_TERMS];
} weight_set;

typedef struct {
    int tap_count; /* of those that reach no further than slice 0 */
    float start, typical;
    float activity_edges[MAX_BINS - 1], level_edges[MAX_BINS - 1];
    weight_set sets[MAX_SETS];
} slice_parameters;

typedef struct {
    vc_model models[VC_INTEGER_CONTEXTS];
    int32_t last;
} parameter_context;

/* All zeros at first, but for its coder. */
typedef struct {
    vc_adaptive coder;
    parameter_context start, fresh, typical, threshold;
    parameter_context exponent[1 + MAX_TAPS], mantissa[1 + MAX_TAPS], scale[SCALE_TERMS];
    slice_parameters current;
} parameter_reader;

bool vc_read_first_structure(vc_reader *head, size_t slices, model_structure *structure);

/* Brings `reader->current` from slice z - 1 to slice z. */
void vc_read_first_parameters(parameter_reader *reader, const model_structure *structure, size_t z);

#endif
