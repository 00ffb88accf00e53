#include "coders/pclut/runs.h"

#include <string.h>

#include "entropy/adaptive.h"

enum { MAX_PLANES = 28, MAX_PARTS = 1024, STRIP_GROUPS = 256, SMALLEST_SPREAD_CODE = 460 };

typedef struct {
    const vc_pclut_engine *engine;
    size_t slices, band_count;
    vc_pclut_band bands[VC_MAX_SUBBANDS];
    const vc_pclut_priors *priors; /* of each slice, in the joint model */
    const int32_t *plane_limits;   /* of each slice, if layered */
    vc_lane_coder coder;
} pclut_run;

static vc_pclut_band read_band(vc_reader *head, const vc_subband *subband, size_t slices) {
    size_t pitch = subband->cols + 1, margin = pitch + 1;
    vc_pclut_band band = {
        .subband = subband,
        .planes = (int)vc_read_uint(head, MAX_PLANES),
        .pitch = pitch,
        .groups = (subband->rows * pitch + VC_PCLUT_LANES - 1) / VC_PCLUT_LANES,
        .group_pitch = pitch < 8 ? 1 : (pitch + 8) / VC_PCLUT_LANES,
        .slice_stride = subband->rows * pitch + margin,
    };
    uint64_t count = margin + (uint64_t)slices * band.slice_stride;
    int32_t *known = vc_allocate_zeros(head->context, count, sizeof *known);
    float *deviation = vc_allocate_zeros(head->context, count, sizeof *deviation);
    band.top = vc_allocate_zeros(head->context, slices, band.groups);
    if (!band.top) return band;
    band.known = known + margin;
    band.deviation = deviation + margin;
    return band;
}

static const vc_pclut_priors *read_priors(vc_reader *head, size_t slices) {
    const int32_t *fields = vc_read_integers(head, 3 * (uint64_t)slices);
    vc_pclut_priors *priors = vc_allocate(head->context, slices, sizeof *priors);
    uint8_t code = 0;
    for (size_t z = 0; priors && z < slices; z++) {
        code = (uint8_t)(code + fields[2 * slices + z]);
        int32_t spread_bits = (code + SMALLEST_SPREAD_CODE) << 21;
        memcpy(&priors[z].spread, &spread_bits, sizeof spread_bits);
        priors[z].spread_ratio = z ? priors[z].spread / priors[z - 1].spread : 0;
        priors[z].first_weight = (float)(int16_t)fields[z] / 2048;
        priors[z].second_weight = (float)(int16_t)fields[slices + z] / 2048;
    }
    return priors;
}

static const int32_t *read_plane_limits(vc_reader *head, size_t slices) {
    int32_t *limits = vc_read_integers(head, slices);
    int64_t sum = 0;
    for (size_t z = 0; limits && z < slices; z++) {
        sum += limits[z];
        limits[z] = (int32_t)(sum < 0 ? 0 : sum < MAX_PLANES ? sum : MAX_PLANES);
    }
    return limits;
}

static bool join_parts(vc_unit *unit, size_t count, vc_lane_coder *coder) {
    vc_bytes *parts = vc_allocate(unit->context, count, sizeof *parts);
    uint64_t size = 0;
    for (size_t each = 0; each < count && vc_ok(unit->context); each++) {
        parts[each] = vc_next_part(unit);
        size += parts[each].size;
    }
    uint16_t *words = vc_allocate(unit->context, size, 1);
    if (!words) return false;
    for (size_t each = 0, at = 0; each < count; at += parts[each++].size)
        if (parts[each].size) memcpy((uint8_t *)words + at, parts[each].data, parts[each].size);
    vc_start_lanes(coder, words, (size_t)size / 2);
    return true;
}

static bool decode_pass(pclut_run *run, const vc_pclut_band *band, size_t z, int plane, size_t first, size_t groups) {
    vc_pclut_pass pass = {
        .band = band,
        .slice = z,
        .first_group = first,
        .end_group = band->groups - first < groups ? band->groups : first + groups,
        .plane = plane,
        .exact = run->engine->indices->is_exact,
        .model = z ? run->engine->model : VC_STATIONARY,
        .table = z ? run->engine->table : run->engine->key_table,
    };
    if (run->priors) pass.priors = run->priors[z];
    return vc_decode_pclut_pass(&pass, &run->coder);
}

/* Returns whether the words were used up exactly. */
static bool decode_strips(pclut_run *run) {
    for (const vc_pclut_band *band = run->bands; band < run->bands + run->band_count; band++)
        for (size_t z = 0; z < run->slices; z++)
            for (size_t first = 0; first < band->groups; first += STRIP_GROUPS)
                for (int plane = band->planes - 1; plane >= 0; plane--)
                    if (!decode_pass(run, band, z, plane, first, STRIP_GROUPS)) return false;
    return run->coder.taken == run->coder.word_count;
}

/* Goes on until a word is missing, as in a stream that was cut. */
static void decode_layers(pclut_run *run) {
    const vc_indices *indices = run->engine->indices;
    int8_t lowest = INT8_MAX, highest = INT8_MIN;
    for (size_t at = 0; at < indices->block->subband_count * run->slices; at++) {
        if (indices->octaves[at] < lowest) lowest = indices->octaves[at];
        if (indices->octaves[at] > highest) highest = indices->octaves[at];
    }
    for (int layer = highest + MAX_PLANES - 1; layer >= lowest; layer--) {
        for (const vc_pclut_band *band = run->bands; band < run->bands + run->band_count; band++) {
            const int8_t *octaves = indices->octaves + (size_t)(band->subband - indices->block->subbands) * run->slices;
            for (size_t z = 0; z < run->slices; z++) {
                int plane = layer - octaves[z];
                if (plane < 0 || plane >= band->planes || plane >= run->plane_limits[z]) continue;
                if (!decode_pass(run, band, z, plane, 0, band->groups)) return;
            }
        }
    }
}

static void interleave(const pclut_run *run, const vc_pclut_band *band, int32_t *known) {
    vc_shape shape = run->engine->indices->block->shape;
    for (size_t z = 0; z < run->slices; z++, known += shape.rows * shape.cols) {
        const int32_t *row = band->known + z * band->slice_stride;
        for (size_t y = 0; y < band->subband->rows; y++, row += band->pitch)
            for (size_t x = 0; x < band->subband->cols; x++) known[vc_place_in_slice(band->subband, y, x)] = row[x];
    }
}

bool vc_decode_pclut_run(vc_unit *unit, const vc_pclut_engine *engine, size_t first, size_t end, int32_t *known) {
    const vc_allocation *mark = unit->context->newest;
    const vc_subband *subbands = engine->indices->block->subbands;
    bool is_layered = engine->indices->octaves;
    pclut_run run = {.engine = engine, .slices = engine->indices->components};
    for (const vc_subband *subband = subbands + first; subband < subbands + end; subband++)
        if (subband->rows && subband->cols) run.bands[run.band_count++] = read_band(&unit->head, subband, run.slices);
    if (engine->model == VC_JOINT) run.priors = read_priors(&unit->head, run.slices);
    if (is_layered) run.plane_limits = read_plane_limits(&unit->head, run.slices);
    if (!join_parts(unit, is_layered ? (size_t)vc_read_uint(&unit->head, MAX_PARTS) : 1, &run.coder)) return false;

    if (is_layered)
        decode_layers(&run);
    else if (!vc_require(unit->context, decode_strips(&run), "a run of words has the wrong length"))
        return false;
    for (size_t each = 0; each < run.band_count; each++) interleave(&run, &run.bands[each], known);
    vc_release(unit->context, mark);
    return true;
}
