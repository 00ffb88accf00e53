#include "transform/lifting.h"

#include <math.h>

const vc_wavelet vc_rounded_5_3 = {.steps = 2, .weights = {-0.5F, 0.25F}, .is_rounded = true};
const vc_wavelet vc_unrounded_5_3 = {.steps = 2, .weights = {-0.5F, 0.25F}};
const vc_wavelet vc_wavelet_9_7 = {.steps = 4, .weights = {-1.586134342F, -0.052980118F, 0.882911075F, 0.443506852F}};

void vc_unlift(const vc_wavelet *wavelet, float *values, vc_axis along, vc_axis across) {
    size_t count = wavelet->is_haar ? along.count / 2 * 2 : along.count;
    if (count < 2) return;
    for (int step = wavelet->steps - 1; step >= 0; step--) {
        float weight = wavelet->weights[step];
        for (size_t at = step % 2 ? 0 : 1; at < count; at += 2) {
            size_t before = at ? at - 1 : 1, after = at + 1 < count ? at + 1 : at - 1;
            if (wavelet->is_haar) before = after = at ^ 1;
            float *own = values + at * along.stride;
            const float *first = values + before * along.stride, *second = values + after * along.stride;
            for (size_t line = 0; line < across.count * across.stride; line += across.stride) {
                float update = (first[line] + second[line]) * weight;
                own[line] -= wavelet->is_rounded ? floorf(update + 0.5F) : update;
            }
        }
    }
}

void vc_unlift_slices(const vc_wavelet *wavelet, int levels, vc_shape shape, float *values) {
    enum { ROWS_AT_ONCE = 8 }; /* few enough to stay in the cache */
    for (size_t z = 0; z < shape.slices; z++, values += shape.rows * shape.cols) {
        for (int level = levels - 1; level >= 0; level--) {
            vc_axis down = {vc_low_pass_count(shape.rows, level), shape.cols << level};
            vc_axis right = {vc_low_pass_count(shape.cols, level), (size_t)1 << level};
            for (size_t row = 0; row < down.count; row += ROWS_AT_ONCE) {
                vc_axis some_rows = {down.count - row < ROWS_AT_ONCE ? down.count - row : ROWS_AT_ONCE, down.stride};
                vc_unlift(wavelet, values + row * down.stride, right, some_rows);
            }
            vc_unlift(wavelet, values, down, right);
        }
    }
}

double vc_line_gain(const vc_wavelet *wavelet, int levels, bool is_high) {
    enum { COARSE_LENGTH = 16 };
    if (!levels) return 1;
    vc_wavelet unrounded = *wavelet;
    unrounded.is_rounded = false;
    float line[COARSE_LENGTH << VC_MAX_LEVELS] = {0};
    size_t length = (size_t)COARSE_LENGTH << levels;
    line[length / 2 + ((size_t)is_high << (levels - 1))] = 1;
    for (int level = levels - 1; level >= 0; level--)
        vc_unlift(&unrounded, line, (vc_axis){length >> level, (size_t)1 << level}, (vc_axis){1, 1});
    double energy = 0;
    for (size_t at = 0; at < length; at++) energy += (double)line[at] * line[at];
    return floor(sqrt(energy) * 1e4 + 0.5) / 1e4;
}
