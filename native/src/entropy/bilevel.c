#include "entropy/bilevel.h"

#include "entropy/flat_stack.h"

enum { PARENT_BITS = 6, CONTEXT_BITS = 17 };

typedef struct {
    bool is_screened;
    vc_model parents[1 << PARENT_BITS];
    vc_model *contexts; /* those of slice 0, and then those of the others */
} bilevel_models;

static void decode_segment(void *state, vc_adaptive *coder, const vc_flat_row *row, size_t first, size_t end) {
    bilevel_models *models = state;
    ptrdiff_t pitch = row->pitch;
    for (size_t x = first; x < end; x++) {
        const uint16_t *here = row->here + x, *up = here - pitch, *up2 = up - pitch, *prior = row->prior + x;
        size_t near = here[-1] | up[-1] << 1 | up[0] << 2 | up[1] << 3;
        size_t context = near | here[-2] << 4 | up[-2] << 5 | up[2] << 6 | up2[-1] << 7 | up2[0] << 8 | up2[1] << 9;
        size_t parent = near;
        if (row->z) {
            parent |= prior[0] << 4 | prior[pitch] << 5;
            context |= prior[0] << 10 | prior[pitch] << 11 | prior[-1] << 12 | prior[1] << 13 | prior[-pitch] << 14 |
                       prior[pitch - 1] << 15 | prior[pitch + 1] << 16 | 1 << CONTEXT_BITS;
        } else if (models->is_screened) {
            parent |= x % 2 << 4 | row->y % 2 << 5;
            context |= here[-3] << 10 | x % 8 << 11 | row->y % 8 << 14;
        } else {
            context |= here[-3] << 10 | up[3] << 11 | up2[-2] << 12 | up2[2] << 13 | up2[-pitch] << 14;
        }
        row->here[x] = (uint16_t)vc_bit_with_parent(coder, &models->contexts[context], &models->parents[parent]);
    }
}

static void write_row(void *out, size_t at, const uint16_t *pixels, size_t count) {
    uint8_t *row = (uint8_t *)out + at;
    for (size_t x = 0; x < count; x++) row[x] = (uint8_t)pixels[x];
}

uint8_t *vc_decode_bilevel(vc_context *context, vc_bytes bytes, vc_shape shape) {
    uint8_t *pixels = vc_allocate(context, vc_sample_count(shape), 1);
    const vc_allocation *mark = context->newest;
    vc_adaptive coder = vc_adaptive_start(bytes);
    bilevel_models models = {.is_screened = vc_bit(&coder, &(vc_model){0})};
    models.contexts = vc_allocate_zeros(context, (shape.slices > 1 ? 2 : 1) << CONTEXT_BITS, sizeof(vc_model));
    bool is_decoded = vc_decode_flat_stack(context, &coder, shape, decode_segment, &models, write_row, pixels);
    vc_release(context, mark);
    return is_decoded ? pixels : NULL;
}
