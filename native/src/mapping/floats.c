/* The steps that give floats from their keys. */
#include "mapping/bit_fields.h"
#include "mapping/steps.h"

enum { MAX_CUT = 1 << 12 };

bool vc_step_ordered(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes;
    int zeros = (int)vc_read_uint(mapping->head, (uint64_t)vc_mantissa_bits(bytes));
    const uint64_t *keys = vc_samples_as(mapping, frame, VC_INT64);
    if (!keys) return false;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++)
        vc_store(bytes, out, at, vc_float_of_key(bytes, keys[at], zeros));
    return true;
}

static uint64_t key_in_cell(uint64_t size, int mantissa_bits, uint64_t cut, vc_bit_fields *fields) {
    int width = mantissa_bits + 1 - (64 - __builtin_clzll(size));
    if (width < 0) width = 0;
    return (((cut - (uint64_t)width - 1) << mantissa_bits) + (size << width)) | vc_next_field(fields, width);
}

bool vc_step_cells(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes;
    int zeros = (int)vc_read_uint(mapping->head, (uint64_t)vc_mantissa_bits(bytes));
    uint64_t cut = vc_read_uint(mapping->head, MAX_CUT);
    vc_bit_fields fields = {vc_read_blob(mapping->head), 0};
    const uint64_t *cells = vc_samples_as(mapping, frame, VC_INT64);
    if (!cells) return false;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++) {
        uint64_t sign = -(cells[at] >> 63), size = cells[at] ^ sign, key = 0;
        if (vc_is_valid(frame, at))
            key = size ? key_in_cell(size, vc_mantissa_bits(bytes) - zeros, cut, &fields)
                       : vc_next_field(&fields, 8 * (int)bytes - 1 - zeros);
        vc_store(bytes, out, at, vc_float_of_key(bytes, key ^ sign, zeros));
    }
    return vc_require(mapping->context, (fields.position + 7) / 8 == fields.bytes.size,
                      "bit fields have the wrong size");
}
