/* "The adaptive coder" of docs/format.md. */
#ifndef VC_ADAPTIVE_H
#define VC_ADAPTIVE_H

#include "core/fields.h"

enum { VC_INTEGER_CONTEXTS = 25, VC_EVEN_ODDS = 1 << 15 };

typedef struct {
    uint32_t low, high, value;
    vc_bytes bytes;
    size_t position; /* of the next byte; it passes the end once a missing one has been read */
} vc_adaptive;

/* All zeros is a model that has seen nothing. */
typedef struct {
    int32_t lean; /* p - 2**21 */
    int32_t seen;
} vc_model;

static inline uint32_t vc_adaptive_byte(vc_adaptive *coder) {
    return coder->position++ < coder->bytes.size ? coder->bytes.data[coder->position - 1] : 0;
}

static inline vc_adaptive vc_adaptive_start(vc_bytes bytes) {
    vc_adaptive coder = {.high = UINT32_MAX, .bytes = bytes};
    for (int each = 0; each < 4; each++) coder.value = coder.value << 8 | vc_adaptive_byte(&coder);
    return coder;
}

/* A bit that is 1 with the probability q / 65536. */
static inline int vc_bit_at_odds(vc_adaptive *coder, uint32_t q) {
    uint32_t middle = coder->low + (uint32_t)((uint64_t)(coder->high - coder->low) * q >> 16);
    int bit = coder->value <= middle;
    coder->high = bit ? middle : coder->high;
    coder->low = bit ? coder->low : middle + 1;
    while (coder->low >> 24 == coder->high >> 24) {
        coder->value = coder->value << 8 | vc_adaptive_byte(coder);
        coder->low <<= 8;
        coder->high = coder->high << 8 | 0xFF;
    }
    return bit;
}

static inline void vc_learn(vc_model *model, int bit) {
    int64_t distance = ((1 << 22) - 1) * bit - (model->lean + (1 << 21));
    model->lean += (int32_t)(distance * ((1 << 17) / (2 * model->seen + 3)) >> 16);
    model->seen += model->seen < 255;
}

static inline int vc_bit(vc_adaptive *coder, vc_model *model) {
    uint32_t q = (uint32_t)(model->lean + (1 << 21)) >> 6;
    int bit = vc_bit_at_odds(coder, q ? q : 1);
    vc_learn(model, bit);
    return bit;
}

static inline int vc_bit_with_parent(vc_adaptive *coder, vc_model *model, vc_model *parent) {
    if (!model->seen) *model = (vc_model){parent->lean, 2};
    int bit = vc_bit(coder, model);
    vc_learn(parent, bit);
    return bit;
}

int32_t vc_integer(vc_adaptive *coder, vc_model contexts[VC_INTEGER_CONTEXTS]);

/* The field `integers[count]`, or NULL. */
int32_t *vc_read_integers(vc_reader *reader, uint64_t count);

#endif
