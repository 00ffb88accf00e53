#include "coders/direct/parameters.h"

#include "entropy/adaptive.h"

enum { SCALE_TERMS = 1 + 2 * VC_SCALE_PAIRS, MAX_MANTISSA = (1 << 22) - 1, MAX_INDEX = 1 << 28 };

/* An integer context, and the last value of one that codes differences. */
typedef struct {
    vc_model models[VC_INTEGER_CONTEXTS];
    int32_t last;
} series;

struct vc_parameters {
    vc_weights weights; /* of the last row that was read */
    const vc_outline *outline;
    vc_adaptive coder;
    size_t rows_left; /* the index of the first of them has been read */
    series index, start, unit_code, edge, scales[SCALE_TERMS], exponents[VC_MAX_TAPS + 1], mantissas[VC_MAX_TAPS + 1];
};

static int32_t clamped(int64_t value, int32_t least, int32_t most) {
    return value < least ? least : value > most ? most : (int32_t)value;
}

static int32_t read_plain(vc_adaptive *coder, series *of) {
    return clamped(vc_integer(coder, of->models), -MAX_MANTISSA, MAX_MANTISSA);
}

static int32_t read_relative(vc_adaptive *coder, series *of, int32_t least, int32_t most) {
    return of->last = clamped((int64_t)of->last + vc_integer(coder, of->models), least, most);
}

/* Weight 0 is the bias. Weights wrap around. */
static uint32_t read_weight(vc_parameters *parameters, int number) {
    int32_t exponent = read_relative(&parameters->coder, &parameters->exponents[number], 0, 24);
    return (uint32_t)read_plain(&parameters->coder, &parameters->mantissas[number]) << exponent;
}

static void put_taps(const vc_outline *outline, const uint32_t taps[], int set, vc_weights *weights) {
    for (int pair = 0; pair < outline->pair_count; pair++) {
        uint32_t low = taps[outline->pairs[pair].low], high = taps[outline->pairs[pair].high];
        if (outline->wide) low = (uint32_t)(((int16_t)high + 8) >> 4);
        weights->pairs[pair][set] = (int32_t)(high << 16 | (low & VC_LOW_HALF));
    }
}

/* The top rows take the weights of `set`, with those of taps above the slice moved to their anchors. */
static void put_top_rows(const vc_outline *outline, uint32_t taps[], int set, vc_weights *weights) {
    for (int row = outline->top_rows - 1; row >= 0; row--) {
        for (int tap = 0; tap < outline->tap_count; tap++) {
            if (row + outline->taps[tap].place.down >= 0) continue;
            taps[outline->taps[tap].anchor] += taps[tap];
            taps[tap] = 0;
        }
        int own = outline->sets + row;
        put_taps(outline, taps, own, weights);
        weights->bias[own] = weights->bias[set];
        weights->scale_bias[own] = weights->scale_bias[set];
        for (int pair = 0; pair < VC_SCALE_PAIRS; pair++)
            weights->scale_pairs[pair][own] = weights->scale_pairs[pair][set];
    }
}

static void read_set(vc_parameters *parameters, int set) {
    const vc_outline *outline = parameters->outline;
    vc_weights *weights = &parameters->weights;
    int32_t terms[SCALE_TERMS];
    for (int term = 0; term < SCALE_TERMS; term++) {
        int32_t code = read_relative(&parameters->coder, &parameters->scales[term], 0, 63);
        terms[term] = code * code;
    }
    weights->scale_bias[set] = terms[0] * VC_ERROR_ONE;
    for (int pair = 0; pair < VC_SCALE_PAIRS; pair++)
        weights->scale_pairs[pair][set] = terms[2 * pair + 2] << 16 | terms[2 * pair + 1];

    uint32_t taps[VC_MAX_TAPS + 1] = {0};
    weights->bias[set] = (int32_t)read_weight(parameters, 0);
    taps[0] = 4096 + read_weight(parameters, 1);
    for (int tap = 1; tap < outline->tap_count && outline->taps[tap].place.back <= parameters->index.last; tap++) {
        taps[tap] = read_weight(parameters, tap + 1);
        taps[0] -= taps[tap];
    }
    put_taps(outline, taps, set, weights);
    if (set == outline->sets / 2) put_top_rows(outline, taps, set, weights);
}

/* Thresholds that are not used lie above any feature. */
static void read_edges(vc_parameters *parameters, int32_t edges[], int bins, int most_bins) {
    for (int edge = 0; edge < most_bins - 1; edge++)
        edges[edge] = edge < bins - 1 ? read_plain(&parameters->coder, &parameters->edge) : INT32_MAX;
}

/* All that follows a row's index, and then the next index. */
static void read_row(vc_parameters *parameters) {
    const vc_outline *outline = parameters->outline;
    vc_weights *weights = &parameters->weights;
    weights->start = read_relative(&parameters->coder, &parameters->start, -MAX_MANTISSA, MAX_MANTISSA);
    weights->unit_code = read_relative(&parameters->coder, &parameters->unit_code, 0, 192);
    float unit = ((vc_floats)vc_splat((weights->unit_code + 984) << 20))[0];
    weights->per_unit = 16 / unit;
    weights->scale_unit = unit * 0x1p-19f;
    read_edges(parameters, weights->activity_edges, outline->activity_bins, VC_MAX_ACTIVITY_BINS);
    read_edges(parameters, weights->level_edges, outline->level_bins, VC_MAX_LEVEL_BINS);
    for (int set = 0; set < outline->sets; set++) read_set(parameters, set);
    if (--parameters->rows_left) read_relative(&parameters->coder, &parameters->index, 0, MAX_INDEX);
}

vc_parameters *vc_read_parameters(vc_reader *head, const vc_outline *outline, size_t slices) {
    static const int32_t first_scales[SCALE_TERMS] = {14, 18, 24, 14, 18, 6, 10, 6, 10};
    vc_parameters *parameters = vc_allocate_zeros(head->context, 1, sizeof *parameters);
    if (!parameters) return NULL;
    parameters->outline = outline;
    parameters->rows_left = (size_t)vc_read_uint(head, slices);
    parameters->coder = vc_adaptive_start(vc_read_blob(head));
    parameters->unit_code.last = 56;
    for (int term = 0; term < SCALE_TERMS; term++) parameters->scales[term].last = first_scales[term];
    for (int weight = 0; weight <= VC_MAX_TAPS; weight++) parameters->exponents[weight].last = 8;
    bool has_first = parameters->rows_left && !read_relative(&parameters->coder, &parameters->index, 0, MAX_INDEX);
    return vc_require(head->context, has_first, "the key slice has no parameters") ? parameters : NULL;
}

void vc_weights_of_slice(vc_parameters *parameters, size_t slice, vc_weights *weights) {
    if (parameters->rows_left && (size_t)parameters->index.last == slice) read_row(parameters);
    size_t used = offsetof(vc_weights, pairs) + (size_t)parameters->outline->pair_count * sizeof(vc_row);
    memcpy(weights, &parameters->weights, used);
}

static int32_t curve_entry(int32_t gain_code, int32_t shape_code) {
    return (gain_code + 1872) << 19 | (shape_code + 248) << 6;
}

void vc_read_curves(vc_reader *head, vc_row curves) {
    static const int32_t defaults[4][2] = {{50, 4}, {46, 7}, {43, 10}, {36, 11}};
    if (!vc_read_uint(head, 1)) {
        for (int each = 0; each < VC_LANES; each++) {
            const int32_t *codes = defaults[each < 3 ? each : 3];
            curves[each] = curve_entry(codes[0], codes[1]);
        }
        return;
    }
    vc_adaptive coder = vc_adaptive_start(vc_read_blob(head));
    series gains = {.last = defaults[0][0]}, shapes = {.last = defaults[0][1]};
    for (int each = 0; each < VC_LANES; each++) {
        int32_t gain_code = read_relative(&coder, &gains, 0, 95);
        curves[each] = curve_entry(gain_code, read_relative(&coder, &shapes, 0, 15));
    }
}
