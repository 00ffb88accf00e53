/* How a block was split into subbands and components: where each lies, and its gain. */
#ifndef VC_DECOMPOSITION_H
#define VC_DECOMPOSITION_H

#include "transform/lifting.h"

enum { VC_MAX_SUBBANDS = 1 + 3 * VC_MAX_LEVELS };

typedef enum { VC_DEPTH_NONE, VC_DEPTH_HAAR, VC_DEPTH_WAVELET, VC_DEPTH_KLT } vc_depth_transform;

typedef struct {
    int level, orientation;
    size_t rows, cols;                    /* either may be 0 */
    size_t first, row_stride, col_stride; /* within a slice */
    double gain;
} vc_subband;

typedef struct {
    size_t slice; /* that holds it until the depth transform is undone */
    double gain;
} vc_component;

typedef struct {
    vc_shape shape;
    const vc_wavelet *wavelet;
    int levels;
    vc_depth_transform depth;
    size_t subband_count;
    vc_subband subbands[VC_MAX_SUBBANDS];
    double line_gains[VC_MAX_LEVELS + 1][2]; /* by level: low-pass, high-pass */
} vc_decomposition;

vc_decomposition vc_decompose(vc_shape shape, const vc_wavelet *wavelet, int levels, vc_depth_transform depth);

vc_component vc_component_of(const vc_decomposition *block, size_t index);

/* Undoes the Haar or wavelet transform along depth, if the block has one. */
void vc_unlift_depth(const vc_decomposition *block, float *values);

int vc_octave(double gain);

static inline size_t vc_place_in_slice(const vc_subband *subband, size_t y, size_t x) {
    return subband->first + y * subband->row_stride + x * subband->col_stride;
}

#endif
