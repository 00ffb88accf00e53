#include "coders/first_direct/model.h"

#include <math.h>

static void fill(float *values, size_t count, float value) {
    for (size_t at = 0; at < count; at++) values[at] = value;
}

static float clamp(float value, float least, float most) { return value < least ? least : value < most ? value : most; }

bool vc_start_first_model(vc_context *context, block_model *model, const vc_extent *extent, size_t tracks) {
    vc_shape shape = model->shape = extent->shape;
    model->low = -(extent->span / 2);
    model->high = extent->span + model->low;
    model->pitch = REACH + shape.cols + REACH;
    size_t reached = (size_t)model->structure.taps[model->structure.tap_count - 1].back + tracks;
    model->sample_planes = reached < shape.slices ? reached : shape.slices;
    model->error_planes = 1 + (tracks < shape.slices ? tracks : shape.slices);
    uint64_t plane_size = (uint64_t)(REACH + shape.rows + 1) * model->pitch;
    model->samples = vc_allocate_zeros(context, plane_size * model->sample_planes, sizeof(float));
    model->errors = vc_allocate_zeros(context, plane_size * model->error_planes, sizeof(float));
    model->history = vc_allocate(context, shape.rows * shape.cols, sizeof(float));
    if (!model->history) return false;
    model->plane_size = (size_t)plane_size;
    fill(model->history, shape.rows * shape.cols, 1);
    return true;
}

/* Sets the rows above the slice, and the columns left of its first row. */
static float *start_plane(const block_model *model, float *plane, float value) {
    fill(plane, REACH * model->pitch + REACH, value);
    return plane + REACH * model->pitch + REACH;
}

void vc_start_first_slice(const block_model *model, slice_model *slice, size_t z) {
    size_t size = model->plane_size, origin = REACH * model->pitch + REACH;
    float typical = slice->parameters.typical;
    if (!z) fill(model->errors, size, typical);
    slice->samples = start_plane(model, model->samples + z % model->sample_planes * size, slice->parameters.start);
    slice->errors = start_plane(model, model->errors + (z + 1) % model->error_planes * size, typical);
    slice->prior_errors = model->errors + z % model->error_planes * size + origin;
    for (int k = 0; k < slice->parameters.tap_count; k++) {
        size_t tapped = z - (size_t)model->structure.taps[k].back;
        slice->tapped[k] = model->samples + tapped % model->sample_planes * size + origin;
    }
}

static int edges_below(const float *edges, int bins, float value) {
    int count = 0;
    for (int edge = 0; edge < bins - 1; edge++) count += edges[edge] < value;
    return count;
}

/* `n` and `nn` point one and two rows above the sample. */
static const weight_set *set_of(const model_structure *structure, const slice_parameters *slice, const float *n,
                                const float *nn) {
    float across = fabsf(n[0] - n[-1]) + fabsf(n[0] - n[1]) + fabsf(n[-1] - n[-2]);
    float down = fabsf(n[-1] - nn[-1]) + fabsf(n[1] - nn[1]) + fabsf(n[0] - nn[0]);
    int activity = edges_below(slice->activity_edges, structure->activity_bins, across + down);
    int level = edges_below(slice->level_edges, structure->level_bins, (n[-1] + n[1]) + (n[0] + n[0]));
    int direction = structure->direction_bins == 2 && across > down;
    return &slice->sets[(activity * structure->level_bins + level) * structure->direction_bins + direction];
}

sample_forecast vc_first_forecast(const block_model *model, const slice_model *slice, size_t y, size_t x) {
    ptrdiff_t pitch = (ptrdiff_t)model->pitch, at = (ptrdiff_t)(y * model->pitch + x);
    const float *sample = slice->samples + at, *error = slice->errors + at, *prior = slice->prior_errors + at;
    const weight_set *set = set_of(&model->structure, &slice->parameters, sample - pitch, sample - 2 * pitch);

    float sums[4] = {set->bias, 0, 0, 0};
    for (int k = 1; k < slice->parameters.tap_count; k++) {
        model_tap tap = model->structure.taps[k];
        ptrdiff_t offset = (ptrdiff_t)y + tap.down < 0 ? -1 : tap.down * pitch + tap.right;
        sums[(k - 1) % 4] += slice->tapped[k][at + offset] * set->weights[k];
    }
    float prediction = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + sample[-1] * set->weights[0];

    const float *c = set->scale_weights;
    float before = model->structure.uses_prior_errors ? (prior[-pitch] + prior[pitch]) + (prior[-1] + prior[1]) : 0;
    float ring = (error[-pitch - 1] + error[-pitch + 1]) + (error[-2 * pitch] + error[-2]);
    float history = model->history[y * model->shape.cols + x], near = error[-pitch] + error[-1];
    return (sample_forecast){clamp(prediction, -0x1p20F, 0x1p20F),
                             c[0] + history * c[1] + before * c[2] + ring * c[3] + near * c[4]};
}

/* Also sets the margins that copy this position. */
static void put(const block_model *model, float *plane, size_t y, size_t x, float value) {
    float *place = plane + y * model->pitch + x;
    *place = value;
    if (x == 0 && y < model->shape.rows) fill(place + model->pitch - REACH, REACH, value);
    if (x == model->shape.cols - 1) fill(place + 1, REACH, value);
}

static void store(const block_model *model, slice_model *slice, size_t y, size_t x, float sample, float error) {
    put(model, slice->samples, y, x, sample);
    put(model, slice->errors, y, x, error);
    if (y == model->shape.rows) return;
    float *history = &model->history[y * model->shape.cols + x], decay = model->structure.decay;
    *history = *history * decay + error * ((1 - decay) / slice->parameters.typical);
}

void vc_first_record(const block_model *model, slice_model *slice, size_t y, size_t x, int32_t sample,
                     float prediction) {
    float error = fabsf((float)sample - clamp(prediction, (float)model->low, (float)model->high)) + 1.0F / 64;
    store(model, slice, y, x, (float)sample, error);
}

void vc_first_fill(const block_model *model, slice_model *slice, size_t y, size_t x) {
    ptrdiff_t west = (ptrdiff_t)(y * model->pitch + x) - 1, north_east = west + 2 - (ptrdiff_t)model->pitch;
    store(model, slice, y, x, floorf((slice->samples[west] + slice->samples[north_east]) * 0.5F),
          (slice->errors[west] + slice->errors[north_east]) * 0.5F);
}
