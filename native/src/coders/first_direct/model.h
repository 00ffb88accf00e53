/* "The model" of the first direct block. With the parameters in their ranges, all of its floats are finite. */
#ifndef VC_FIRST_DIRECT_MODEL_H
#define VC_FIRST_DIRECT_MODEL_H

#include "coders/coders.h"
#include "coders/first_direct/parameters.h"

/* A plane is a slice with REACH more rows above it and columns beside it, and one more row below. Planes are reused
 * once no slice in progress reaches back to them. */
typedef struct {
    model_structure structure;
    vc_shape shape;
    int32_t low, high; /* centred */
    size_t pitch, plane_size, sample_planes, error_planes;
    float *samples, *errors;
    float *history; /* H of the next slice to reach each position; it has no margins */
} block_model;

/* A slice in progress. Its pointers are to (0, 0) of a plane. */
typedef struct {
    slice_parameters parameters;
    float *samples, *errors;
    const float *prior_errors, *tapped[MAX_TAPS];
} slice_model;

typedef struct {
    float prediction, scale;
} sample_forecast;

/* `model->structure` must be set. At most `tracks` slices are in progress at once. */
bool vc_start_first_model(vc_context *context, block_model *model, const vc_extent *extent, size_t tracks);

/* `slice->parameters` must be set. */
void vc_start_first_slice(const block_model *model, slice_model *slice, size_t z);

sample_forecast vc_first_forecast(const block_model *model, const slice_model *slice, size_t y, size_t x);
void vc_first_record(const block_model *model, slice_model *slice, size_t y, size_t x, int32_t sample,
                     float prediction);

/* For a position without a valid sample, also in the row below the slice. */
void vc_first_fill(const block_model *model, slice_model *slice, size_t y, size_t x);

#endif
