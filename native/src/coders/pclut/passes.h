/* The state of a subband, and one pass over a bitplane of it. */
#ifndef VC_PCLUT_PASSES_H
#define VC_PCLUT_PASSES_H

#include "coders/pclut/lanes.h"
#include "transform/decomposition.h"

typedef enum { VC_STATIONARY, VC_PRIOR, VC_JOINT } vc_pclut_model;

/* One subband of all slices. Zeros surround each slice, so every neighbour of a coefficient can be read. */
typedef struct {
    const vc_subband *subband;
    int planes;
    size_t pitch, groups, group_pitch, slice_stride;
    int32_t *known;   /* below 2**30 in magnitude */
    float *deviation; /* finite */
    uint8_t *top;     /* `groups` for each slice */
} vc_pclut_band;

/* What the joint model knows of a slice. */
typedef struct {
    float first_weight, second_weight, spread, spread_ratio;
} vc_pclut_priors;

typedef struct {
    const vc_pclut_band *band;
    size_t slice, first_group, end_group;
    int plane, exact;
    vc_pclut_model model; /* stationary in slice 0 */
    const uint8_t *table;
    vc_pclut_priors priors;
} vc_pclut_pass;

/* Returns false if a word was missing. */
bool vc_decode_pclut_pass(const vc_pclut_pass *pass, vc_lane_coder *coder);

#endif
