/* The Karhunen-Loeve transform along depth, as a product of reflections. */
#ifndef VC_KLT_H
#define VC_KLT_H

#include "core/fields.h"
#include "core/shape.h"

typedef struct {
    size_t kept; /* 1 .. slices */
    size_t reflection_count;
    float *vectors; /* one for each reflection, with an entry for each slice and the norm sqrt(2) */
} vc_klt;

bool vc_read_klt(vc_reader *head, size_t slices, vc_klt *klt);

/* In place. The components that were not kept must be 0. */
void vc_undo_klt(const vc_klt *klt, vc_shape shape, float *values);

#endif
