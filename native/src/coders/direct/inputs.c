#include "coders/direct/inputs.h"

enum { NEUTRAL = 64, NEUTRAL_QUAD = NEUTRAL * 0x01010101, SPATIAL_PLANES = 2, SPECTRAL_PLANES = 10 };

typedef struct {
    enum { LEVELS, DETAILS, SCORES, SAMPLES } kind;
    vc_place places[2];
} quad_source;

/* Spatial, then spectral. */
static const quad_source LAYOUTS[2][VC_MAX_INPUT_QUADS] = {
    {
        {.kind = LEVELS},
        {SAMPLES, {{0, 0, -1}, {0, -1, 0}}},
        {SAMPLES, {{0, -1, 2}, {0, -2, 1}}},
        {SAMPLES, {{1, 0, 0}, {1, 0, 2}}},
        {SAMPLES, {{1, -1, 1}, {1, 1, 1}}},
        {SCORES, {{0, 0, -1}}},
        {SCORES, {{0, -1, 2}}},
        {SCORES, {{0, -2, 2}}},
        {SCORES, {{1, 0, 2}}},
        {SCORES, {{1, 1, 1}}},
        {.kind = DETAILS},
        {SAMPLES, {{0, 0, -3}, {0, -1, -2}}},
        {SAMPLES, {{0, -2, -1}, {0, -2, 3}}},
        {SCORES, {{1, -1, 2}}},
        {SAMPLES, {{0, -3, 0}, {0, -3, 2}}},
        {SCORES, {{0, -3, 2}}},
    },
    {
        {.kind = LEVELS},
        {SCORES, {{1, 0, 0}}},
        {SCORES, {{5, 0, 0}}},
        {SCORES, {{0, 0, -1}}},
        {SCORES, {{0, -1, 0}}},
        {SCORES, {{0, -1, 1}}},
        {SCORES, {{0, -1, -1}}},
        {SCORES, {{1, 0, 1}}},
        {SCORES, {{1, 1, 0}}},
        {SAMPLES, {{0, 0, -1}, {0, -1, 1}}},
        {.kind = DETAILS},
        {SCORES, {{9, 0, 0}}},
        {SCORES, {{4, 0, -1}}},
        {SCORES, {{4, -1, 0}}},
        {SCORES, {{0, -2, 0}}},
        {SAMPLES, {{1, 0, 0}, {1, 1, 1}}},
    },
};

bool vc_start_inputs(vc_context *context, const vc_direct_block *block, const vc_network *network, vc_inputs *inputs) {
    inputs->block = block;
    inputs->is_spectral = network->is_spectral;
    inputs->quads = network->layers[0].quads;
    int planes = network->is_spectral ? SPECTRAL_PLANES : SPATIAL_PLANES;
    inputs->scores = vc_new_ring(context, &block->front, planes, NEUTRAL_QUAD);
    return vc_ok(context);
}

void vc_inputs_enter_slice(vc_inputs *inputs, const vc_track *track) {
    const vc_wavefront *front = &inputs->block->front;
    vc_inputs_track *own = &inputs->tracks[track->number];
    vc_place older = inputs->is_spectral ? (vc_place){.back = 1} : (vc_place){.right = -1};
    own->scores = vc_in_ring(front, inputs->scores, track->slice, (vc_place){0});
    own->older_scores = vc_in_ring(front, inputs->scores, track->slice, older);
    for (int quad = 0; quad < inputs->quads; quad++) {
        const quad_source *source = &LAYOUTS[inputs->is_spectral][quad];
        vc_ring ring = source->kind == SCORES ? inputs->scores : inputs->block->values;
        for (int each = 0; each < 2; each++)
            own->sources[quad][each] = vc_in_ring(front, ring, track->slice, source->places[each]);
    }
}

void vc_inputs_fill_left(const vc_inputs *inputs, const vc_track *track) {
    const vc_wavefront *front = &inputs->block->front;
    int32_t *halo = inputs->tracks[track->number].scores + track->sweep * front->pitch - VC_LANES;
    vc_from_previous_lane(halo, halo - front->pitch + front->width * VC_LANES, NEUTRAL_QUAD);
}

void vc_inputs_fill_right(const vc_inputs *inputs, const vc_track *track, ptrdiff_t column) {
    const vc_wavefront *front = &inputs->block->front;
    const vc_inputs_track *own = &inputs->tracks[track->number];
    ptrdiff_t at = track->sweep * front->pitch + column * VC_LANES, halo = at - front->pitch + front->width * VC_LANES;
    vc_from_next_lane(own->scores + halo, own->scores + at,
                      own->older_scores[halo + VC_LANES - 1] >> 8 | NEUTRAL << 24);
}

VC_INLINE vc_ints companded(vc_ints pairs) {
    vc_ints fine = vc_clamp_pairs(vc_shift_pairs(pairs, 7), vc_twice(vc_splat(-31)), vc_twice(vc_splat(31)));
    return vc_add_pairs(vc_add_pairs(fine, vc_shift_pairs(pairs, 10)), vc_twice(vc_splat(NEUTRAL)));
}

void vc_put_score(const vc_inputs *inputs, const vc_strand *strand, ptrdiff_t column, vc_ints left) {
    const vc_inputs_track *own = &inputs->tracks[strand->track->number];
    ptrdiff_t at = strand->at + column * VC_LANES;
    vc_store(own->scores + at, vc_load(own->older_scores + at) >> 8 | vc_shift_up(companded(left), 24));
}

VC_INLINE vc_ints levels(const vc_strand *strand, vc_ints above_low) {
    vc_ints level = (vc_ints)vc_to_float(vc_max(above_low + 16, vc_splat(1))) >> 20;
    vc_ints unit_code = vc_splat(strand->track->weights.unit_code);
    return vc_quad((strand->scale >> 20) - 976, level - 1048, unit_code, (strand->guess >> 5) + NEUTRAL);
}

VC_INLINE vc_ints details(size_t slice, bool is_spectral, vc_ints above_low) {
    vc_ints band = vc_splat(is_spectral ? (int32_t)(slice >> 1) : 0);
    return vc_quad(((above_low + 8) & 15) << 3, above_low >> 8, band, vc_splat(slice ? NEUTRAL : 96));
}

/* As pairs. Samples in least .. most differ from `nearest` by no more than the gain leaves room for. */
typedef struct {
    vc_ints nearest, gain, least, most;
} normaliser;

VC_INLINE normaliser normaliser_of(const vc_outline *outline, vc_ints mean, vc_ints scale) {
    vc_ints nearest = vc_clamp((mean + 8) >> 4, outline->low, outline->high);
    vc_ints gain = vc_to_int(vc_at_least(vc_per_scale(scale, 10), 1));
    vc_ints limit = vc_to_int((float)INT16_MAX / vc_to_float(gain));
    vc_ints least = vc_max(nearest - limit, vc_splat(INT16_MIN)), most = vc_min(nearest + limit, vc_splat(INT16_MAX));
    return (normaliser){vc_twice(nearest), vc_twice(gain), vc_twice(least), vc_twice(most)};
}

VC_INLINE vc_ints normalised(const normaliser *by, const int32_t *samples) {
    vc_ints differences = vc_subtract_pairs(vc_clamp_pairs(vc_load(samples), by->least, by->most), by->nearest);
    return companded(vc_multiply_pairs(differences, by->gain));
}

void vc_gather_inputs(const vc_inputs *inputs, const vc_strand *strand, ptrdiff_t column, vc_ints mean,
                      vc_ints quads[]) {
    const vc_outline *outline = &inputs->block->outline;
    const vc_inputs_track *own = &inputs->tracks[strand->track->number];
    const quad_source *layout = LAYOUTS[inputs->is_spectral];
    ptrdiff_t at = strand->at + column * VC_LANES;
    size_t slice = strand->track->slice;
    normaliser by = normaliser_of(outline, mean, strand->scale);
    vc_ints above_low = mean - 16 * outline->low;
    quads[0] = levels(strand, above_low);
    for (int quad = 1, count = inputs->quads; quad < count; quad++) {
        const int32_t *const *sources = own->sources[quad];
        if (layout[quad].kind == SCORES)
            quads[quad] = vc_load(sources[0] + at);
        else if (layout[quad].kind == DETAILS)
            quads[quad] = details(slice, inputs->is_spectral, above_low);
        else if (!slice && layout[quad].places[0].back)
            quads[quad] = vc_splat(NEUTRAL_QUAD);
        else
            quads[quad] = normalised(&by, sources[0] + at) | normalised(&by, sources[1] + at) << 8;
    }
}
