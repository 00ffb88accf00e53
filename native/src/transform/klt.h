/* The Karhunen-Loeve transform along depth. Its floats are found in the order of "Portable lossy blocks". */
#ifndef VC_KLT_H
#define VC_KLT_H

#include "core/fields.h"
#include "core/shape.h"

typedef struct {
    size_t kept;   /* 1 .. slices */
    float *matrix; /* by slice and then component */
} vc_klt;

bool vc_read_klt(vc_reader *head, size_t slices, vc_klt *klt);

/* In place: the components lie in the first slices. */
bool vc_undo_klt(vc_context *context, const vc_klt *klt, vc_shape shape, float *values);

#endif
