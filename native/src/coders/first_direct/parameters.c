#include "coders/first_direct/parameters.h"

#include <math.h>

enum { WINDOW_COLS = 2 * REACH + 1, WINDOW = 5 * WINDOW_COLS, MAX_SLICES_BACK = 63 };
enum { MAX_NUMBER = (1 << 22) - 1, MAX_EXPONENT = 31, MAX_SIZE_CODE = 319 };

bool vc_read_first_structure(vc_reader *head, size_t slices, model_structure *structure) {
    vc_bytes codes = vc_read_raw(head, vc_read_uint(head, MAX_TAPS - 1), 1);
    *structure = (model_structure){.tap_count = 1 + (int)codes.size, .taps = {{0, 0, -1}}};
    for (size_t at = 0; at < codes.size; at++) {
        int back = structure->taps[at].back + codes.data[at] / WINDOW, place = codes.data[at] % WINDOW;
        bool is_decoded_before = back || place < REACH * WINDOW_COLS + REACH;
        vc_require(head->context, is_decoded_before && back <= MAX_SLICES_BACK && (size_t)back < slices,
                   "a tap is out of reach");
        structure->taps[at + 1] = (model_tap){back, place / WINDOW_COLS - REACH, place % WINDOW_COLS - REACH};
    }
    structure->activity_bins = (int)vc_read_uint(head, MAX_BINS);
    structure->level_bins = (int)vc_read_uint(head, MAX_BINS);
    structure->direction_bins = (int)vc_read_uint(head, 2);
    structure->decay = (float)vc_read_uint(head, 15) / 16;
    structure->uses_prior_errors = vc_read_uint(head, 1);
    structure->clips = vc_read_uint(head, 1);
    int sets = structure->activity_bins * structure->level_bins * structure->direction_bins;
    return vc_require(head->context, sets > 0 && sets <= MAX_SETS, "the model's structure is invalid");
}

static int32_t read_relative(parameter_reader *reader, parameter_context *context, int32_t least, int32_t most) {
    int32_t value = context->last + vc_integer(&reader->coder, context->models);
    context->last = value < least ? least : value < most ? value : most;
    return context->last;
}

static int32_t read_number(parameter_reader *reader, parameter_context *context) {
    context->last = 0;
    return read_relative(reader, context, -MAX_NUMBER, MAX_NUMBER);
}

static float size_of_code(int32_t code) { return code ? (float)ldexp(8 + code % 8, code / 8 - 23) : 0; }

static void read_set(parameter_reader *reader, weight_set *set) {
    double west = 1;
    for (int at = 0; at <= reader->current.tap_count; at++) {
        int exponent = read_relative(reader, &reader->exponent[at], 0, MAX_EXPONENT);
        double value = ldexp(read_number(reader, &reader->mantissa[at]), 8 - exponent);
        *(at ? &set->weights[at - 1] : &set->bias) = (float)value;
        if (at) west += at == 1 ? value : -value;
    }
    set->weights[0] = (float)west;
    for (int term = 0; term < SCALE_TERMS; term++)
        set->scale_weights[term] = size_of_code(read_relative(reader, &reader->scale[term], 0, MAX_SIZE_CODE));
}

void vc_read_first_parameters(parameter_reader *reader, const model_structure *structure, size_t z) {
    slice_parameters *slice = &reader->current;
    if (!z) {
        slice->typical = size_of_code(1);
        for (int set = 0; set < MAX_SETS; set++) slice->sets[set].weights[0] = 1;
    }
    while (slice->tap_count < structure->tap_count && (size_t)structure->taps[slice->tap_count].back <= z)
        slice->tap_count++;
    slice->start = (float)read_relative(reader, &reader->start, -MAX_NUMBER, MAX_NUMBER);
    if (read_number(reader, &reader->fresh) <= 0) return;

    int32_t typical = read_relative(reader, &reader->typical, 0, MAX_SIZE_CODE);
    slice->typical = size_of_code(typical ? typical : 1);
    for (int edge = 0; edge < structure->activity_bins - 1; edge++)
        slice->activity_edges[edge] = (float)read_number(reader, &reader->threshold);
    for (int edge = 0; edge < structure->level_bins - 1; edge++)
        slice->level_edges[edge] = (float)read_number(reader, &reader->threshold);
    for (int set = 0; set < structure->activity_bins * structure->level_bins * structure->direction_bins; set++)
        read_set(reader, &slice->sets[set]);
}
