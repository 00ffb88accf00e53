/* The bit fields of "Sample mapping". */
#ifndef VC_BIT_FIELDS_H
#define VC_BIT_FIELDS_H

#include <string.h>

#include "core/fields.h"

typedef struct {
    vc_bytes bytes;
    uint64_t position; /* in bits; those past the end are 0 */
} vc_bit_fields;

static inline uint64_t vc_word_at(vc_bytes bytes, uint64_t offset) {
    uint64_t word = 0;
    if (offset + sizeof word <= bytes.size)
        memcpy(&word, bytes.data + offset, sizeof word);
    else if (offset < bytes.size)
        memcpy(&word, bytes.data + offset, (size_t)(bytes.size - offset));
    return word;
}

/* `width` is 0 .. 63. */
static inline uint64_t vc_next_field(vc_bit_fields *fields, int width) {
    uint64_t offset = fields->position / 8;
    int skipped = (int)(fields->position % 8);
    uint64_t bits = vc_word_at(fields->bytes, offset) >> skipped;
    if (skipped + width > 64) bits |= vc_word_at(fields->bytes, offset + 8) << (64 - skipped);
    fields->position += (uint64_t)width;
    return bits & (((uint64_t)1 << width) - 1);
}

#endif
