/* What a block with a network does around each step. */
#ifndef VC_DIRECT_REFINING_H
#define VC_DIRECT_REFINING_H

#include "coders/direct/block.h"

/* NULL on failure. The block has its wavefront. */
vc_refiner *vc_new_refiner(vc_context *context, const vc_direct_block *block, vc_bytes table, size_t tracks);

void vc_refiner_enter_slice(const vc_direct_block *block, const vc_track *track);
void vc_refiner_fill_left(const vc_direct_block *block, const vc_track *track);
void vc_refiner_fill_right(const vc_direct_block *block, const vc_track *track, ptrdiff_t column);

/* In place of `vc_expect`. */
void vc_expect_refined(const vc_direct_block *block, vc_strand *strand, ptrdiff_t column);

/* Once the step's samples are in their plane. */
void vc_refiner_learn(const vc_direct_block *block, const vc_strand *strand, ptrdiff_t column);

#endif
