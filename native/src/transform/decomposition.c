#include "transform/decomposition.h"

#include <math.h>

/* A line is split only while it has more than one item. */
static int levels_that_fit(size_t count, int most) {
    int levels = 0;
    while (levels < most && vc_low_pass_count(count, levels) > 1) levels++;
    return levels;
}

static size_t coefficient_count(size_t count, int level, bool is_high) {
    return is_high ? vc_low_pass_count(count, level - 1) / 2 : vc_low_pass_count(count, level);
}

static vc_subband subband_of(const vc_decomposition *block, int level, int orientation) {
    size_t rows = block->shape.rows, cols = block->shape.cols, step = (size_t)1 << level;
    bool has_odd_rows = orientation / 2, has_odd_cols = orientation % 2;
    return (vc_subband){
        .level = level,
        .orientation = orientation,
        .rows = coefficient_count(rows, level, has_odd_rows),
        .cols = coefficient_count(cols, level, has_odd_cols),
        .first = (has_odd_rows * cols + has_odd_cols) * (step / 2),
        .row_stride = step * cols,
        .col_stride = step,
        .gain = block->line_gains[levels_that_fit(rows, level)][has_odd_rows] *
                block->line_gains[levels_that_fit(cols, level)][has_odd_cols],
    };
}

vc_decomposition vc_decompose(vc_shape shape, const vc_wavelet *wavelet, int levels, vc_depth_transform depth) {
    vc_decomposition block = {.shape = shape, .wavelet = wavelet, .levels = levels, .depth = depth};
    for (int level = 0; level <= (depth == VC_DEPTH_WAVELET ? VC_MAX_LEVELS : levels); level++)
        for (int is_high = 0; is_high < 2; is_high++)
            block.line_gains[level][is_high] = vc_line_gain(wavelet, level, is_high);
    block.subbands[block.subband_count++] = subband_of(&block, levels, 0);
    for (int level = levels; level > 0; level--)
        for (int orientation = 1; orientation < 4; orientation++)
            block.subbands[block.subband_count++] = subband_of(&block, level, orientation);
    return block;
}

static int depth_levels(const vc_decomposition *block) {
    int most = block->depth == VC_DEPTH_WAVELET ? VC_MAX_LEVELS : block->depth == VC_DEPTH_HAAR;
    return levels_that_fit(block->shape.slices, most);
}

vc_component vc_component_of(const vc_decomposition *block, size_t index) {
    int levels = depth_levels(block);
    bool is_haar = levels && block->depth == VC_DEPTH_HAAR;
    for (int level = 1; level <= levels; level++) {
        size_t first_high = vc_low_pass_count(block->shape.slices, level);
        if (index < first_high) continue;
        size_t slice = (2 * (index - first_high) + 1) << (level - 1);
        return (vc_component){slice, is_haar ? sqrt(0.5) : block->line_gains[level][1]};
    }
    return (vc_component){index << levels, is_haar ? sqrt(2) : block->line_gains[levels][0]};
}

void vc_unlift_depth(const vc_decomposition *block, float *values) {
    vc_wavelet wavelet = *block->wavelet;
    if (block->depth == VC_DEPTH_HAAR) {
        wavelet = vc_unrounded_5_3;
        wavelet.is_haar = true;
        wavelet.is_rounded = block->wavelet->is_rounded;
    }
    size_t area = block->shape.rows * block->shape.cols;
    for (int level = depth_levels(block) - 1; level >= 0; level--) {
        vc_axis along = {vc_low_pass_count(block->shape.slices, level), area << level};
        vc_unlift(&wavelet, values, along, (vc_axis){area, 1});
    }
}

int vc_octave(double gain) {
    int exponent = 0;
    (void)frexp(1.2 * gain, &exponent);
    return exponent;
}
