/* "Blocks of the wavelet coders" of docs/format.md: all that lies between an engine's indices and the samples. */
#ifndef VC_BLOCKS_H
#define VC_BLOCKS_H

#include "coders/coders.h"
#include "transform/decomposition.h"

/* What an engine is asked for. */
typedef struct {
    const vc_decomposition *block;
    size_t components;
    bool is_exact;
    const int8_t *octaves; /* by subband and then component, or NULL unless the block is layered */
} vc_indices;

/* Reads the engine's fields. `known` gets a slice for each component, with the subbands interleaved. */
typedef bool vc_engine(vc_unit *unit, const vc_indices *indices, int32_t *known);

bool vc_decode_exact_block(vc_unit *unit, const vc_extent *extent, vc_engine *engine, int32_t *samples);
bool vc_decode_lossy_block(vc_unit *unit, vc_shape shape, bool is_portable, vc_engine *engine, float *values);

#endif
