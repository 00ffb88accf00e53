/* The rows and segments that "Bilevel stacks" of docs/format.md share with labels. */
#ifndef VC_FLAT_STACK_H
#define VC_FLAT_STACK_H

#include "core/shape.h"
#include "entropy/adaptive.h"

enum { VC_KEPT_SLICES = 3 };

/* A row of the slice that is being decoded, and the same row of the two slices before it. Pixels up to three places
 * outside a slice can be read, and are 0. */
typedef struct {
    uint16_t *here;
    const uint16_t *prior, *earlier;
    ptrdiff_t pitch;
    size_t z, y;
} vc_flat_row;

/* Decodes the pixels first .. end - 1 of a row. */
typedef void vc_segment_decoder(void *models, vc_adaptive *coder, const vc_flat_row *row, size_t first, size_t end);

/* Takes each row once it is whole. `at` is the index of its first pixel in the stack. */
typedef void vc_row_writer(void *out, size_t at, const uint16_t *pixels, size_t count);

bool vc_decode_flat_stack(vc_context *context, vc_adaptive *coder, vc_shape shape, vc_segment_decoder *decode_segment,
                          void *models, vc_row_writer *write_row, void *out);

#endif
