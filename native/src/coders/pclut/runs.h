/* A run: subbands that share one lane coder. */
#ifndef VC_PCLUT_RUNS_H
#define VC_PCLUT_RUNS_H

#include "coders/pclut/passes.h"
#include "transform/blocks.h"

/* What all runs of a block share. */
typedef struct {
    const vc_indices *indices;
    vc_pclut_model model;
    const uint8_t *key_table, *table; /* of slice 0, and of the others */
} vc_pclut_engine;

/* Reads the run of the subbands first .. end - 1, and puts them in their places in `known`. */
bool vc_decode_pclut_run(vc_unit *unit, const vc_pclut_engine *engine, size_t first, size_t end, int32_t *known);

#endif
