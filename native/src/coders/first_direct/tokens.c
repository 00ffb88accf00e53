#include "coders/first_direct/tokens.h"

#include <math.h>
#include <string.h>

enum { ZERO_TOKEN = 32, ESCAPE = 64, MAX_LEVEL = 75 };

static void build_row(const uint8_t *codes, uint16_t *starts) {
    uint64_t weights[TOKENS], total = 0, spare = SLOTS;
    for (int token = 0; token < TOKENS; token++) {
        unsigned code = codes[token];
        weights[token] = code ? (16 + code % 16) << code / 16 : token == ZERO_TOKEN || token == ESCAPE;
        total += weights[token];
        spare -= weights[token] > 0;
    }
    int frequencies[TOKENS], left = SLOTS, largest = 0;
    for (int token = 0; token < TOKENS; token++) {
        frequencies[token] = weights[token] ? 1 + (int)(weights[token] * spare / total) : 0;
        left -= frequencies[token];
        if (frequencies[token] > frequencies[largest]) largest = token;
    }
    frequencies[largest] += left;
    starts[0] = 0;
    for (int token = 0; token < TOKENS; token++) starts[token + 1] = (uint16_t)(starts[token] + frequencies[token]);
}

void vc_build_first_tokens(const uint8_t codes[TOKEN_ROWS * TOKENS], token_table *table) {
    for (size_t row = 0; row < TOKEN_ROWS; row++) build_row(codes + row * TOKENS, table->starts[row]);
}

static int context_of(float scale, float distance_to_nearest) {
    int32_t bits = 0;
    memcpy(&bits, &scale, sizeof bits);
    int level = (bits >> 21) - 496, eighths = (int)(distance_to_nearest * 8);
    level = level < 0 ? 0 : level < MAX_LEVEL ? level : MAX_LEVEL;
    eighths = eighths < 3 ? eighths : 3;
    if (level < 12) return 4 * level + eighths;
    return level < 16 ? 2 * level + 24 + eighths / 2 : level + 40;
}

static int token_at(const uint16_t *starts, uint32_t slot) {
    if (slot >= starts[ESCAPE]) return ESCAPE;
    int token = 0;
    for (int step = ESCAPE / 2; step; step /= 2) token += starts[token + step] <= slot ? step : 0;
    return token;
}

/* The samples that a token other than the escape covers. */
static found_token cover(int token, int shift, int32_t nearest, int32_t side) {
    int rank = token >= ZERO_TOKEN ? token - ZERO_TOKEN : ZERO_TOKEN - 1 - token;
    int extra = rank < 8 ? 0 : rank / 8 - 1, m = rank - 8 * extra;
    int32_t residual = (token >= ZERO_TOKEN ? m : -m - 1) * (1 << (extra + shift));
    return (found_token){.first = nearest + side * residual, .side = side, .raw_bits = extra + shift};
}

static bool is_clipped(const block_model *model, found_token token, bool at_high) {
    int32_t last = token.first + token.side * ((1 << token.raw_bits) - 1);
    if (at_high) return token.first >= model->high && last >= model->high;
    return token.first <= model->low && last <= model->low;
}

found_token vc_find_first_token(const token_table *table, const block_model *model, sample_forecast forecast,
                                uint32_t slot) {
    float rounded = floorf(forecast.prediction + 0.5F);
    int32_t nearest = (int32_t)rounded, side = forecast.prediction < rounded ? -1 : 1;
    int context = context_of(forecast.scale, fabsf(forecast.prediction - rounded));
    int shift = context < 60 ? 0 : (context - 60) / 4;
    const uint16_t *starts = table->starts[context < TOKEN_ROWS ? context : TOKEN_ROWS - 4 + context % 4];

    int first = token_at(starts, slot), last = first;
    found_token found = {.first = nearest, .side = side, .raw_bits = shift, .is_escape = true};
    if (first != ESCAPE) found = cover(first, shift, nearest, side);
    bool at_high = nearest > 0;
    if (first != ESCAPE && model->structure.clips && is_clipped(model, found, at_high)) {
        while (first > 0 && is_clipped(model, cover(first - 1, shift, nearest, side), at_high)) first--;
        while (last + 1 < ESCAPE && is_clipped(model, cover(last + 1, shift, nearest, side), at_high)) last++;
        found = (found_token){.first = at_high ? model->high : model->low, .side = side};
    }
    found.start = starts[first];
    found.frequency = starts[last + 1] - found.start;
    return found;
}
