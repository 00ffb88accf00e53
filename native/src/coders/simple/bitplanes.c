#include <string.h>

#include "coders/simple/methods.h"
#include "entropy/adaptive.h"

enum { CONTEXT_FREE, SELF, BITS, VALUES };
enum { MARGIN = 2, TEMPLATE_SIZE = 9, PARENT_BITS = 4, CONTEXT_BITS = 16 };
enum { EARLIER_PLACES = 0x1F3 }; /* a bit for each place of the template that comes first in raster order */

typedef struct {
    vc_model contexts[1 << CONTEXT_BITS], parents[1 << PARENT_BITS];
} pass_models;

typedef struct {
    const vc_extent *extent;
    int depth, model;
    bool is_colour, is_progressive, has_ended;
    int32_t *estimates; /* each slice has a margin */
    ptrdiff_t pitch, area, template[TEMPLATE_SIZE];
    pass_models *models;
} bitplanes;

static int depth_of(const bitplanes *block, size_t z) { return block->depth + (block->is_colour && z); }

static int32_t *row_of(const bitplanes *block, size_t z, size_t y) {
    return block->estimates + z * block->area + (y + MARGIN) * block->pitch + MARGIN;
}

static unsigned flags_of_prior_slice(const bitplanes *block, const int32_t *here, size_t z) {
    const int32_t *prior = here - block->area;
    ptrdiff_t up = -block->pitch;
    unsigned flags = (*prior + here[-1] - prior[-1] > *here) | (*prior + here[up] - prior[up] > *here) << 1;
    if (!block->is_colour) return flags | (*prior > *here) << 2;
    int32_t luma = *(here - z * block->area), shade = 1 << (block->depth > 3 ? block->depth - 3 : 0);
    return flags | (z == 2) << 2 | (luma < shade || luma + shade >= 1 << block->depth) << 3;
}

/* An estimate stays within its slice's depth, so a context has CONTEXT_BITS. */
static unsigned context_of(const bitplanes *block, const int32_t *here, size_t z, int plane) {
    if (block->model == CONTEXT_FREE) return 0;
    unsigned context = (unsigned)(*here << 3 >> depth_of(block, z)) << (CONTEXT_BITS - 3);
    if (block->model == SELF) return context;
    for (int place = 0; place < TEMPLATE_SIZE && place < 5 + plane; place++) {
        int32_t other = here[block->template[place]];
        context |= (block->model == VALUES ? other > *here : other >> plane & EARLIER_PLACES >> place & 1) << place;
    }
    return block->model == VALUES && z ? context | flags_of_prior_slice(block, here, z) << TEMPLATE_SIZE : context;
}

/* Returns false where a part that is cut short runs out. */
static bool decode_slice(const bitplanes *block, vc_adaptive *coder, size_t z, int plane) {
    vc_shape shape = block->extent->shape;
    const uint8_t *valid = block->extent->valid;
    for (size_t y = 0, at = z * shape.rows * shape.cols; y < shape.rows; y++) {
        int32_t *here = row_of(block, z, y);
        for (size_t x = 0; x < shape.cols; x++, at++, here++) {
            if (valid && !valid[at]) {
                *here = here[-1];
                continue;
            }
            if (block->has_ended && coder->position > coder->bytes.size) return false;
            unsigned context = context_of(block, here, z, plane);
            vc_model *parent = &block->models->parents[context % (1 << PARENT_BITS)];
            *here +=
                (vc_bit_with_parent(coder, &block->models->contexts[context], parent) << plane) - (1 << plane >> 1);
        }
    }
    return true;
}

static void decode_pass(vc_unit *unit, bitplanes *block, size_t first, size_t end, int plane) {
    uint64_t size = vc_read_uint(&unit->head, UINT64_MAX);
    vc_bytes bytes = block->is_progressive ? vc_next_part(unit) : vc_read_raw(&unit->head, size, 1);
    if (block->has_ended || !vc_ok(unit->context)) return;
    block->has_ended = bytes.size < size;
    memset(block->models, 0, sizeof *block->models);
    vc_adaptive coder = vc_adaptive_start(bytes);
    for (size_t z = first; z < end; z++)
        if (!decode_slice(block, &coder, z, plane)) return;
}

static void undo_colour(int32_t *samples, size_t area, int depth) {
    for (int32_t *pixel = samples; pixel < samples + area; pixel++) {
        int32_t m = pixel[area] - (1 << depth), n = pixel[2 * area] - (1 << depth);
        int32_t green = *pixel - (m + n - (m + n < 0 ? 2 : 0)) / 3; /* rounded down */
        pixel[0] = m + green;
        pixel[area] = green;
        pixel[2 * area] = n + green;
    }
}

bool vc_decode_bitplanes(vc_unit *unit, const vc_extent *extent, int depth, bool is_colour, int32_t *samples) {
    vc_shape shape = extent->shape;
    ptrdiff_t pitch = (ptrdiff_t)shape.cols + 2 * MARGIN;
    uint64_t area = (uint64_t)(shape.rows + 2 * MARGIN) * (uint64_t)pitch;
    bitplanes block = {.extent = extent,
                       .depth = depth,
                       .is_colour = is_colour,
                       .pitch = pitch,
                       .area = (ptrdiff_t)area,
                       .template = {-1, -pitch, 1, pitch, -pitch - 1, -pitch + 1, -2, -2 * pitch, -pitch + 2}};
    block.model = (int)vc_read_uint(&unit->head, VALUES);
    block.is_progressive = vc_read_uint(&unit->head, 1);
    block.estimates = vc_allocate(unit->context, shape.slices * area, sizeof *block.estimates);
    block.models = vc_allocate(unit->context, 1, sizeof *block.models);
    if (!block.models) return false;
    for (size_t z = 0; z < shape.slices; z++)
        for (size_t at = 0; at < area; at++) block.estimates[z * area + at] = (1 << (depth_of(&block, z) - 1)) - 1;
    for (int plane = depth - !is_colour; plane >= 0; plane--) {
        if (plane < depth) decode_pass(unit, &block, 0, is_colour ? 1 : shape.slices, plane);
        if (is_colour) decode_pass(unit, &block, 1, shape.slices, plane);
    }
    for (size_t z = 0; z < shape.slices; z++)
        for (size_t y = 0; y < shape.rows; y++)
            memcpy(samples + (z * shape.rows + y) * shape.cols, row_of(&block, z, y), shape.cols * sizeof *samples);
    if (is_colour) undo_colour(samples, shape.rows * shape.cols, depth);
    return vc_ok(unit->context);
}
