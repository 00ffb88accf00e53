/* The first direct block's fields, and the order of its samples. */
#include "coders/first_direct/tokens.h"

enum { MAX_LANES = 16, MIN_LANE_WIDTH = 4, MAX_TRACKS = 8, TRACK_LAG = 4, LOWEST_STATE = 1 << 16 };

typedef struct {
    const vc_extent *extent;
    int32_t *samples;
    block_model model;
    parameter_reader parameters;
    token_table tokens;
    slice_model slices[MAX_TRACKS];
    size_t width, lanes, tracks;
    uint32_t *states;
    const uint16_t *words;
    const int32_t *escapes;
    size_t word_count, words_taken, escape_count, escapes_taken; /* what is taken past the end is 0 */
} block_decoder;

static bool read_fields(vc_unit *unit, block_decoder *decoder) {
    vc_reader *head = &unit->head;
    vc_shape shape = decoder->extent->shape;
    if (!vc_read_first_structure(head, shape.slices, &decoder->model.structure)) return false;
    decoder->parameters.coder = vc_adaptive_start(vc_read_blob(head));
    vc_bytes codes;
    if (!vc_read_tables(unit, 1, (const char *const[]){"direct.tokens"}, (const size_t[]){TOKEN_ROWS * TOKENS}, &codes))
        return false;
    vc_build_first_tokens(codes.data, &decoder->tokens);

    decoder->width = (shape.cols + MAX_LANES - 1) / MAX_LANES;
    if (decoder->width < MIN_LANE_WIDTH) decoder->width = MIN_LANE_WIDTH;
    decoder->lanes = (shape.cols + decoder->width - 1) / decoder->width;
    decoder->escape_count = (size_t)vc_read_uint(head, vc_sample_count(shape));
    decoder->escapes = vc_read_integers(head, decoder->escape_count);
    decoder->tracks = (size_t)vc_read_uint(head, MAX_TRACKS);
    decoder->states = vc_read_array(head, decoder->tracks * decoder->lanes, sizeof(uint32_t));
    decoder->word_count = (size_t)vc_read_uint(head, SIZE_MAX);
    decoder->words = vc_read_array(head, decoder->word_count, sizeof(uint16_t));
    return vc_require(unit->context, decoder->tracks > 0, "a block has no tracks");
}

static uint32_t refilled(block_decoder *decoder, uint32_t state) {
    if (state >= LOWEST_STATE) return state;
    size_t at = decoder->words_taken++;
    return state << 16 | (at < decoder->word_count ? decoder->words[at] : 0);
}

static int32_t finish_sample(block_decoder *decoder, found_token token, uint32_t *state) {
    int64_t raw = *state & ((1U << token.raw_bits) - 1);
    *state = refilled(decoder, *state >> token.raw_bits);
    if (token.is_escape && decoder->escapes_taken++ < decoder->escape_count)
        raw += decoder->escapes[decoder->escapes_taken - 1] * (INT64_C(1) << token.raw_bits);
    int64_t sample = token.first + token.side * raw, low = decoder->model.low, high = decoder->model.high;
    return (int32_t)(sample < low ? low : sample < high ? sample : high);
}

/* One column of each lane of slice z. Lane l is at the row `sweep - l`. */
static void decode_step(block_decoder *decoder, size_t z, size_t sweep, size_t column) {
    vc_shape shape = decoder->extent->shape;
    const uint8_t *valid = decoder->extent->valid;
    slice_model *slice = &decoder->slices[z % decoder->tracks];
    uint32_t *states = decoder->states + z % decoder->tracks * decoder->lanes;
    struct {
        size_t lane;
        float prediction;
        found_token token;
    } pending[MAX_LANES];
    size_t count = 0;

    for (size_t lane = sweep > shape.rows ? sweep - shape.rows : 0; lane <= sweep; lane++) {
        size_t y = sweep - lane, x = lane * decoder->width + column;
        if (x >= shape.cols) break;
        if (y == shape.rows || (valid && !valid[(z * shape.rows + y) * shape.cols + x])) {
            vc_first_fill(&decoder->model, slice, y, x);
            if (y < shape.rows) decoder->samples[(z * shape.rows + y) * shape.cols + x] = 0;
            continue;
        }
        sample_forecast forecast = vc_first_forecast(&decoder->model, slice, y, x);
        uint32_t slot = states[lane] % SLOTS;
        found_token token = vc_find_first_token(&decoder->tokens, &decoder->model, forecast, slot);
        states[lane] = refilled(decoder, token.frequency * (states[lane] >> SLOT_BITS) + slot - token.start);
        pending[count].lane = lane;
        pending[count].prediction = forecast.prediction;
        pending[count++].token = token;
    }
    for (size_t each = 0; each < count; each++) {
        size_t lane = pending[each].lane, y = sweep - lane, x = lane * decoder->width + column;
        int32_t sample = finish_sample(decoder, pending[each].token, &states[lane]);
        vc_first_record(&decoder->model, slice, y, x, sample, pending[each].prediction);
        decoder->samples[(z * shape.rows + y) * shape.cols + x] = sample - decoder->model.low;
    }
}

/* One slice for each track, as far as there are any. */
static void decode_slices(block_decoder *decoder, size_t first) {
    vc_shape shape = decoder->extent->shape;
    size_t count = shape.slices - first < decoder->tracks ? shape.slices - first : decoder->tracks;
    for (size_t track = 0; track < count; track++) {
        vc_read_first_parameters(&decoder->parameters, &decoder->model.structure, first + track);
        decoder->slices[track].parameters = decoder->parameters.current;
        vc_start_first_slice(&decoder->model, &decoder->slices[track], first + track);
    }
    size_t beats = shape.rows + decoder->lanes + TRACK_LAG * (count - 1);
    for (size_t beat = 0; beat < beats && decoder->words_taken <= decoder->word_count; beat++)
        for (size_t column = 0; column < decoder->width; column++)
            for (size_t track = 0; track < count && TRACK_LAG * track <= beat; track++)
                decode_step(decoder, first + track, beat - TRACK_LAG * track, column);
}

bool vc_decode_first_direct(vc_unit *unit, const vc_extent *extent, int32_t *samples) {
    block_decoder *decoder = vc_allocate_zeros(unit->context, 1, sizeof *decoder);
    if (!decoder) return false;
    decoder->extent = extent;
    decoder->samples = samples;
    if (!read_fields(unit, decoder) || !vc_start_first_model(unit->context, &decoder->model, extent, decoder->tracks))
        return false;
    for (size_t z = 0; z < extent->shape.slices && decoder->words_taken <= decoder->word_count; z += decoder->tracks)
        decode_slices(decoder, z);

    bool is_used_up = decoder->words_taken == decoder->word_count && decoder->escapes_taken == decoder->escape_count;
    for (size_t at = 0; at < decoder->tracks * decoder->lanes; at++) is_used_up &= decoder->states[at] == LOWEST_STATE;
    return vc_require(unit->context, is_used_up, "the residuals do not end where they should");
}
