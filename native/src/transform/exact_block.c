#include <math.h>
#include <stdlib.h>

#include "transform/blocks.h"

enum { PREVIEWED = 2 }; /* in place of the flag for a layered block */

static const int8_t *octaves_of(vc_context *context, const vc_decomposition *block) {
    size_t slices = block->shape.slices;
    int8_t *octaves = vc_allocate(context, slices, block->subband_count);
    for (size_t z = 0; octaves && z < slices; z++) {
        double gain = vc_component_of(block, z).gain;
        for (size_t band = 0; band < block->subband_count; band++)
            octaves[band * slices + z] = (int8_t)vc_octave(block->subbands[band].gain * gain);
    }
    return octaves;
}

/* A residual has short tails, so a coefficient that was cut short likely lies in the inner half of its interval. */
static void lean_inwards(int32_t *known, size_t count) {
    for (size_t at = 0; at < count; at++) {
        if (known[at] % 2 == 0) continue;
        int32_t edge = abs(known[at]) + 1, width = edge & -edge;
        int32_t shift = 1 + (edge == 3 * width ? 2 * (width / 8) : 0);
        known[at] += known[at] < 0 ? shift : -shift;
    }
}

static void halve(const vc_decomposition *block, const int32_t *known, float *values) {
    size_t area = block->shape.rows * block->shape.cols;
    for (size_t z = 0; z < block->shape.slices; z++) {
        float *slice = values + vc_component_of(block, z).slice * area;
        for (size_t at = 0; at < area; at++) slice[at] = (float)known[z * area + at] * 0.5F;
    }
}

/* The nearest whole number that is a sample less the centre. */
static float nearest_centred(float value, int32_t span) {
    int32_t centre = span / 2;
    float low = (float)-centre, high = (float)(span - centre);
    value = value > low ? value : low;
    return floorf((value < high ? value : high) + 0.5F);
}

static const float *decode_preview(vc_unit *unit, const vc_extent *extent, vc_engine *engine) {
    size_t count = vc_sample_count(extent->shape);
    float *preview = vc_allocate(unit->context, count, sizeof *preview);
    if (!preview || !vc_decode_lossy_block(unit, extent->shape, true, engine, preview)) return NULL;
    int32_t scale = 1;
    while (scale <= extent->span) scale *= 2;
    for (size_t at = 0; at < count; at++) preview[at] = nearest_centred(preview[at] * (float)scale, extent->span);
    return preview;
}

bool vc_decode_exact_block(vc_unit *unit, const vc_extent *extent, vc_engine *engine, int32_t *samples) {
    int levels = (int)vc_read_uint(&unit->head, VC_MAX_LEVELS);
    vc_depth_transform depth = (vc_depth_transform)vc_read_uint(&unit->head, VC_DEPTH_WAVELET);
    vc_decomposition block = vc_decompose(extent->shape, &vc_rounded_5_3, levels, depth);
    vc_indices indices = {.block = &block, .components = extent->shape.slices, .is_exact = true};
    uint64_t layered = vc_read_uint(&unit->head, PREVIEWED);
    const float *preview = layered == PREVIEWED ? decode_preview(unit, extent, engine) : NULL;
    if (layered) indices.octaves = octaves_of(unit->context, &block);
    if (!vc_ok(unit->context) || !engine(unit, &indices, samples)) return false;

    size_t count = vc_sample_count(extent->shape);
    float *values = vc_allocate(unit->context, count, sizeof *values);
    if (!values) return false;
    if (preview) lean_inwards(samples, count);
    halve(&block, samples, values);
    vc_unlift_depth(&block, values);
    vc_unlift_slices(block.wavelet, levels, extent->shape, values);
    for (size_t at = 0; preview && at < count; at++) values[at] += preview[at];
    int32_t span = extent->span;
    for (size_t at = 0; at < count; at++) samples[at] = (int32_t)nearest_centred(values[at], span) + span / 2;
    return true;
}
