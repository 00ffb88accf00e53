/* Undoes wavelets in place. Coefficients lie interleaved: each where the sample that it replaced was. */
#ifndef VC_LIFTING_H
#define VC_LIFTING_H

#include <stdbool.h>

#include "core/shape.h"

enum { VC_MAX_LEVELS = 5 };

typedef struct {
    int steps;
    float weights[4];
    bool is_rounded;
    bool is_haar; /* both neighbours are the other member of the pair */
} vc_wavelet;

extern const vc_wavelet vc_rounded_5_3, vc_unrounded_5_3, vc_wavelet_9_7;

/* `count` items that lie `stride` floats apart. */
typedef struct {
    size_t count, stride;
} vc_axis;

/* How many items of a line are still low-pass after `levels` levels. */
static inline size_t vc_low_pass_count(size_t count, int levels) { return ((count - 1) >> levels) + 1; }

/* Undoes one level of `across.count` parallel lines. */
void vc_unlift(const vc_wavelet *wavelet, float *values, vc_axis along, vc_axis across);

void vc_unlift_slices(const vc_wavelet *wavelet, int levels, vc_shape shape, float *values);

double vc_line_gain(const vc_wavelet *wavelet, int levels, bool is_high);

#endif
