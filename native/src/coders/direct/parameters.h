/* The model's parameters: rows of small integers in the stream, and tables of weights for the kernels. */
#ifndef VC_DIRECT_PARAMETERS_H
#define VC_DIRECT_PARAMETERS_H

#include "coders/direct/outline.h"
#include "lanes/lanes.h"

enum { VC_SCALE_PAIRS = 4, VC_ERROR_ONE = 256 };

/* What serves one slice. Each table has an entry for each set. */
typedef struct {
    int32_t start, unit_code;
    float per_unit, scale_unit;
    int32_t activity_edges[VC_MAX_ACTIVITY_BINS - 1], level_edges[VC_MAX_LEVEL_BINS - 1];
    vc_row scale_bias, scale_pairs[VC_SCALE_PAIRS], bias, pairs[VC_MAX_TAPS];
} vc_weights;

/* Decodes each row when its slice comes, so that memory does not grow with their number. */
typedef struct vc_parameters vc_parameters;

vc_parameters *vc_read_parameters(vc_reader *head, const vc_outline *outline, size_t slices);

/* For slice 0, 1, ... in turn. */
void vc_weights_of_slice(vc_parameters *parameters, size_t slice, vc_weights *weights);

/* An entry has the top half of the bits of a class's gain above that of its shape. */
void vc_read_curves(vc_reader *head, vc_row curves);

#endif
