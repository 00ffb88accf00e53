#include "coders/simple/methods.h"
#include "entropy/flat_stack.h"

enum { NEIGHBOURS = 15, PARENT_NEIGHBOURS = 6, REFUSAL_COUNTS = 3, TREE_BITS = 12, MAX_DEPTH = 16 };

typedef struct {
    int depth;
    vc_model offers[REFUSAL_COUNTS][1 << NEIGHBOURS], parents[REFUSAL_COUNTS][1 << PARENT_NEIGHBOURS];
    vc_model first_bits[1 << TREE_BITS], later_bits[MAX_DEPTH];
} label_models;

static uint16_t decode_new_label(label_models *models, vc_adaptive *coder) {
    unsigned bits = 1; /* a leading one tells their number */
    for (int count = 0; count < models->depth; count++)
        bits = 2 * bits + vc_bit(coder, count < TREE_BITS ? &models->first_bits[bits] : &models->later_bits[count]);
    return (uint16_t)(bits - (1u << models->depth));
}

static uint16_t decode_label(label_models *models, vc_adaptive *coder, const uint16_t labels[NEIGHBOURS]) {
    unsigned waiting = (1 << NEIGHBOURS) - 1;
    for (int refused = 0; waiting; refused += refused < REFUSAL_COUNTS - 1) {
        uint16_t offer = labels[__builtin_ctz(waiting)];
        unsigned holders = 0;
        for (int each = 0; each < NEIGHBOURS; each++) holders |= (unsigned)(labels[each] == offer) << each;
        vc_model *parent = &models->parents[refused][holders % (1 << PARENT_NEIGHBOURS)];
        if (vc_bit_with_parent(coder, &models->offers[refused][holders], parent)) return offer;
        waiting &= ~holders;
    }
    return decode_new_label(models, coder);
}

static void decode_segment(void *models, vc_adaptive *coder, const vc_flat_row *row, size_t first, size_t end) {
    ptrdiff_t pitch = row->pitch;
    for (size_t x = first; x < end; x++) {
        const uint16_t *here = row->here + x, *up = here - pitch, *prior = row->prior + x, *below = prior + pitch;
        const uint16_t labels[NEIGHBOURS] = {here[-1],   up[0],  prior[0],  up[1],         below[0],
                                             prior[1],   up[-1], prior[-1], prior[-pitch], here[-2],
                                             up[-pitch], up[2],  below[1],  below[-1],     row->earlier[x]};
        row->here[x] = decode_label(models, coder, labels);
    }
}

static void write_row(void *out, size_t at, const uint16_t *pixels, size_t count) {
    int32_t *row = (int32_t *)out + at;
    for (size_t x = 0; x < count; x++) row[x] = pixels[x];
}

bool vc_decode_labels(vc_unit *unit, vc_shape shape, int depth, int32_t *samples) {
    vc_adaptive coder = vc_adaptive_start(vc_read_blob(&unit->head));
    label_models *models = vc_allocate_zeros(unit->context, 1, sizeof *models);
    if (!models) return false;
    models->depth = depth;
    return vc_decode_flat_stack(unit->context, &coder, shape, decode_segment, models, write_row, samples);
}
