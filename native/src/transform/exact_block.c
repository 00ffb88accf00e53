#include <math.h>

#include "transform/blocks.h"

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

static void halve(const vc_decomposition *block, const int32_t *known, float *values) {
    size_t area = block->shape.rows * block->shape.cols;
    for (size_t z = 0; z < block->shape.slices; z++) {
        float *slice = values + vc_component_of(block, z).slice * area;
        for (size_t at = 0; at < area; at++) slice[at] = (float)known[z * area + at] * 0.5F;
    }
}

static void round_to_samples(const vc_extent *extent, const float *values, int32_t *samples) {
    int32_t centre = extent->span / 2;
    float low = (float)-centre, high = (float)(extent->span - centre);
    for (size_t at = 0, count = vc_sample_count(extent->shape); at < count; at++) {
        float value = values[at] > low ? values[at] : low;
        samples[at] = (int32_t)floorf((value < high ? value : high) + 0.5F) + centre;
    }
}

bool vc_decode_exact_block(vc_unit *unit, const vc_extent *extent, vc_engine *engine, int32_t *samples) {
    int levels = (int)vc_read_uint(&unit->head, VC_MAX_LEVELS);
    vc_depth_transform depth = (vc_depth_transform)vc_read_uint(&unit->head, VC_DEPTH_WAVELET);
    vc_decomposition block = vc_decompose(extent->shape, &vc_rounded_5_3, levels, depth);
    vc_indices indices = {.block = &block, .components = extent->shape.slices, .is_exact = true};
    if (vc_read_uint(&unit->head, 1)) indices.octaves = octaves_of(unit->context, &block);
    if (!vc_ok(unit->context) || !engine(unit, &indices, samples)) return false;

    float *values = vc_allocate(unit->context, vc_sample_count(extent->shape), sizeof *values);
    if (!values) return false;
    halve(&block, samples, values);
    vc_unlift_depth(&block, values);
    vc_unlift_slices(block.wavelet, levels, extent->shape, values);
    round_to_samples(extent, values, samples);
    return true;
}
