#include "entropy/flat_stack.h"

#include <string.h>

enum { SEGMENT = 16, MARGIN = 3 };

static bool all_equal(const uint16_t *pixels, size_t count, uint16_t value) {
    unsigned differences = 0;
    for (size_t at = 0; at < count; at++) differences |= pixels[at] ^ value;
    return !differences;
}

/* Fills the segment and returns true, if it only continues the pixel before it. */
static bool continues(vc_adaptive *coder, vc_model broken[2], const vc_flat_row *row, size_t first, size_t count) {
    uint16_t *here = row->here + first, west = here[-1];
    if (!all_equal(here - row->pitch - 1, count + 2, west)) return false;
    const uint16_t *prior = row->prior + first;
    bool agrees = all_equal(prior, count, west) && all_equal(prior + row->pitch, count, west);
    if (vc_bit(coder, &broken[agrees])) return false;
    for (size_t at = 0; at < count; at++) here[at] = west;
    return true;
}

bool vc_decode_flat_stack(vc_context *context, vc_adaptive *coder, vc_shape shape, vc_segment_decoder *decode_segment,
                          void *models, vc_row_writer *write_row, void *out) {
    size_t pitch = shape.cols + 2 * MARGIN;
    uint64_t area = (uint64_t)(shape.rows + 2 * MARGIN) * pitch;
    uint16_t *ring = vc_allocate_zeros(context, VC_KEPT_SLICES * area, sizeof *ring);
    if (!ring) return false;
    vc_model changes[2] = {0}, broken[2] = {0};
    int changed = 0;
    for (size_t z = 0; z < shape.slices; z++) {
        for (size_t y = 0; y < shape.rows; y++) {
            uint16_t *start = ring + (y + MARGIN) * pitch + MARGIN;
            vc_flat_row row = {.here = start + z % VC_KEPT_SLICES * area,
                               .prior = start + (z + 2) % VC_KEPT_SLICES * area,
                               .earlier = start + (z + 1) % VC_KEPT_SLICES * area,
                               .pitch = (ptrdiff_t)pitch,
                               .z = z,
                               .y = y};
            changed = vc_bit(coder, &changes[changed]);
            if (!changed) memcpy(row.here, row.prior, shape.cols * sizeof *ring);
            for (size_t first = 0; changed && first < shape.cols; first += SEGMENT) {
                size_t end = first + SEGMENT < shape.cols ? first + SEGMENT : shape.cols;
                if (!continues(coder, broken, &row, first, end - first))
                    decode_segment(models, coder, &row, first, end);
            }
            write_row(out, (z * shape.rows + y) * shape.cols, row.here, shape.cols);
        }
    }
    return true;
}
