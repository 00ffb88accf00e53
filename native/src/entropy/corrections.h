/* "Corrections" of docs/format.md. */
#ifndef VC_CORRECTIONS_H
#define VC_CORRECTIONS_H

#include "core/fields.h"
#include "core/shape.h"

/* Decodes a stack of corrections, and adds `step` times each to its value. */
bool vc_add_corrections(vc_context *context, vc_bytes coded, vc_shape shape, float step, float *values);

#endif
