/* "Tokens" of the first direct block. */
#ifndef VC_FIRST_DIRECT_TOKENS_H
#define VC_FIRST_DIRECT_TOKENS_H

#include "coders/first_direct/model.h"

enum { TOKEN_ROWS = 80, TOKENS = 65, SLOT_BITS = 12, SLOTS = 1 << SLOT_BITS };

typedef struct {
    uint16_t starts[TOKEN_ROWS][TOKENS + 1]; /* each row ends with SLOTS */
} token_table;

/* The sample is `first + side * raw`, where raw is the next `raw_bits` bits, plus an escape above them. */
typedef struct {
    uint32_t start, frequency;
    int32_t first, side;
    int raw_bits;
    bool is_escape;
} found_token;

void vc_build_first_tokens(const uint8_t codes[TOKEN_ROWS * TOKENS], token_table *table);

found_token vc_find_first_token(const token_table *table, const block_model *model, sample_forecast forecast,
                                uint32_t slot);

#endif
