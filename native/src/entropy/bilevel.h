/* "Bilevel stacks" of docs/format.md. */
#ifndef VC_BILEVEL_H
#define VC_BILEVEL_H

#include "core/fields.h"
#include "core/shape.h"

/* A byte of 0 or 1 for each pixel, in C order; or NULL. */
uint8_t *vc_decode_bilevel(vc_context *context, vc_bytes bytes, vc_shape shape);

#endif
