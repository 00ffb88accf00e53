#include <math.h>
#include <string.h>

#include "entropy/adaptive.h"
#include "transform/blocks.h"
#include "transform/klt.h"

enum { MAX_TWO_STEP_PLANES = 24 };
static const float SMALLEST_STEP = 0x1p-19F, LARGEST_STEP = 0x1p20F; /* with these, no value overflows */
static const double FINE_SHARE = 0.3, COARSE_SHARE = 0.7;

/* The two-step quantizer of one component of one subband: R and M. */
typedef struct {
    int8_t dismissed, planes;
} two_step;

typedef struct {
    vc_decomposition block;
    float step;
    uint64_t *means; /* of each slice, in quarters of LL's step: int64 that wrap around */
    vc_klt klt;
    size_t components;
    bool has_two_steps;
    two_step *quantizers; /* by subband and then component */
    int8_t *octaves;      /* likewise */
} lossy_recipe;

static int8_t clamp_planes(int64_t planes) {
    return (int8_t)(planes < 0 ? 0 : planes < MAX_TWO_STEP_PLANES ? planes : MAX_TWO_STEP_PLANES);
}

static bool read_quantizers(vc_reader *head, lossy_recipe *recipe) {
    uint64_t count = (uint64_t)recipe->block.subband_count * recipe->components, used = 0;
    recipe->quantizers = vc_allocate_zeros(head->context, count, sizeof(two_step));
    recipe->octaves = vc_allocate_zeros(head->context, count, 1);
    recipe->has_two_steps = vc_read_uint(head, 1);
    if (!recipe->has_two_steps) return vc_ok(head->context);
    const int32_t *dismissed = vc_read_integers(head, count);
    for (size_t at = 0; dismissed && at < count; at++) used += dismissed[at] > 0;
    const int32_t *plane_steps = vc_read_integers(head, used);
    if (!dismissed || !plane_steps) return false;
    int64_t planes = 0;
    for (size_t at = 0; at < count; at++) {
        if (dismissed[at] <= 0) continue;
        planes += *plane_steps++;
        recipe->quantizers[at] = (two_step){clamp_planes(dismissed[at]), clamp_planes(planes)};
        recipe->octaves[at] = (int8_t)(vc_octave(ldexp(FINE_SHARE, recipe->quantizers[at].dismissed + 1)) - 1);
    }
    return true;
}

static bool read_recipe(vc_reader *head, vc_shape shape, lossy_recipe *recipe) {
    const vc_wavelet *wavelet = vc_read_uint(head, 1) ? &vc_unrounded_5_3 : &vc_wavelet_9_7;
    int levels = (int)vc_read_uint(head, VC_MAX_LEVELS);
    vc_depth_transform depth = (vc_depth_transform)vc_read_uint(head, VC_DEPTH_KLT);
    const float *step = vc_read_array(head, 1, sizeof *step);
    recipe->means = vc_allocate(head->context, shape.slices, sizeof *recipe->means);
    if (!vc_require(head->context, step && *step >= SMALLEST_STEP && *step <= LARGEST_STEP, "a quantizer is invalid"))
        return false;
    recipe->step = *step;
    recipe->block = vc_decompose(shape, wavelet, levels, depth);
    for (size_t z = 0; z < shape.slices && vc_ok(head->context); z++)
        recipe->means[z] = (z ? recipe->means[z - 1] : 0) + (uint64_t)vc_read_sint(head, UINT64_C(1) << 40);
    if (depth == VC_DEPTH_KLT && !vc_read_klt(head, shape.slices, &recipe->klt)) return false;
    recipe->components = depth == VC_DEPTH_KLT ? recipe->klt.kept : shape.slices;
    return read_quantizers(head, recipe);
}

/* In steps. `known` is not 0. */
static float size_of(int32_t known) {
    int32_t doubled = known < 0 ? -known : known, width = doubled & -doubled;
    float point = doubled == 3 * width ? -0.0625F : 0;
    return ((float)doubled * 0.5F + (float)width * point) - 0.25F;
}

static float expanded(float size, two_step quantizer) {
    double knee = ldexp(1, quantizer.planes - quantizer.dismissed - 1), fine = size < knee ? size : knee;
    return (float)ldexp(fine * FINE_SHARE + (size - fine) * COARSE_SHARE, quantizer.dismissed + 1);
}

static void dequantize(const lossy_recipe *recipe, size_t band, size_t index, const int32_t *known, float *values) {
    const vc_subband *subband = &recipe->block.subbands[band];
    vc_component component = vc_component_of(&recipe->block, index);
    two_step quantizer = recipe->quantizers[band * recipe->components + index];
    float step = (float)(recipe->step / (subband->gain * component.gain));
    size_t area = recipe->block.shape.rows * recipe->block.shape.cols;
    known += index * area;
    values += component.slice * area;
    for (size_t y = 0; y < subband->rows; y++) {
        for (size_t x = 0; x < subband->cols; x++) {
            size_t at = vc_place_in_slice(subband, y, x);
            if (!known[at]) continue;
            float size = size_of(known[at]);
            values[at] = copysignf(quantizer.dismissed ? expanded(size, quantizer) : size, (float)known[at]) * step;
        }
    }
}

static void add_means(const lossy_recipe *recipe, float *values) {
    const vc_subband *low_pass = &recipe->block.subbands[0];
    vc_shape shape = recipe->block.shape;
    double step = recipe->step / (4 * low_pass->gain);
    for (size_t z = 0; z < shape.slices; z++, values += shape.rows * shape.cols) {
        float mean = (float)((double)(int64_t)recipe->means[z] * step);
        for (size_t y = 0; y < low_pass->rows; y++)
            for (size_t x = 0; x < low_pass->cols; x++) values[vc_place_in_slice(low_pass, y, x)] += mean;
    }
}

bool vc_decode_lossy_block(vc_unit *unit, vc_shape shape, bool is_portable, vc_engine *engine, float *values) {
    const vc_allocation *mark = unit->context->newest;
    lossy_recipe recipe = {0};
    if (!read_recipe(&unit->head, shape, &recipe) ||
        !vc_require(unit->context, !is_portable || !recipe.has_two_steps, "a block that must be exact uses 2SDQ"))
        return false;
    vc_indices indices = {.block = &recipe.block, .components = recipe.components, .octaves = recipe.octaves};
    int32_t *known = vc_allocate(unit->context, recipe.components * shape.rows * shape.cols, sizeof *known);
    if (!known || !engine(unit, &indices, known)) return false;

    memset(values, 0, vc_sample_count(shape) * sizeof *values);
    for (size_t index = 0; index < recipe.components; index++)
        for (size_t band = 0; band < recipe.block.subband_count; band++)
            dequantize(&recipe, band, index, known, values);
    if (recipe.block.depth == VC_DEPTH_KLT && !vc_undo_klt(unit->context, &recipe.klt, shape, values)) return false;
    vc_unlift_depth(&recipe.block, values);
    add_means(&recipe, values);
    vc_unlift_slices(recipe.block.wavelet, recipe.block.levels, shape, values);
    vc_release(unit->context, mark);
    return true;
}
