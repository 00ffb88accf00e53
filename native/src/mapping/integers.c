/* The steps that give values from smaller integers. */
#include "core/inflated.h"
#include "mapping/bit_fields.h"
#include "mapping/steps.h"

enum { MAX_PALETTE = 1 << 16 };

VC_INLINE void look_up(size_t bytes, void *out, const int32_t *indices, size_t count, const void *entries,
                       int32_t last) {
    for (size_t at = 0; at < count; at++) {
        int32_t index = indices[at] < 0 ? 0 : indices[at] > last ? last : indices[at];
        vc_store(bytes, out, at, vc_load(bytes, entries, (size_t)index));
    }
}

bool vc_step_palette(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes, size = (size_t)vc_read_uint(mapping->head, MAX_PALETTE);
    vc_require(mapping->context, size, "a palette is empty");
    void *entries = vc_read_packed(mapping->head, size, bytes);
    const int32_t *indices = vc_samples_as(mapping, frame, VC_INT32);
    if (!indices) return false;
    for (size_t at = 1; at < size; at++)
        vc_store(bytes, entries, at, vc_load(bytes, entries, at - 1) + vc_load(bytes, entries, at));
    VC_WITH_SIZE(look_up, bytes, out, indices, vc_sample_count(frame.shape), entries, (int32_t)size - 1);
    return true;
}

bool vc_step_scaled(vc_mapping *mapping, vc_frame frame, void *out) {
    uint64_t factor = vc_read_uint(mapping->head, UINT64_MAX), low = vc_read_item(mapping->head, frame.dtype.bytes);
    const uint64_t *multiples = vc_samples_as(mapping, frame, VC_UINT64);
    if (!multiples) return false;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++)
        vc_store(frame.dtype.bytes, out, at, multiples[at] * factor + low);
    return true;
}

bool vc_step_split(vc_mapping *mapping, vc_frame frame, void *out) {
    int width = (int)vc_read_uint(mapping->head, 63);
    bool is_raw = vc_read_uint(mapping->head, 1);
    uint64_t raw_bits = is_raw ? (uint64_t)width * vc_valid_count(frame) : 0;
    vc_bit_fields fields = {vc_read_raw(mapping->head, (raw_bits + 7) / 8, 1), 0};
    const uint64_t *highs = vc_samples_as(mapping, frame, VC_UINT64);
    const uint64_t *lows = is_raw ? NULL : vc_samples_as(mapping, frame, VC_UINT64);
    if (!vc_ok(mapping->context)) return false;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++) {
        uint64_t low = lows ? lows[at] : vc_is_valid(frame, at) ? vc_next_field(&fields, width) : 0;
        vc_store(frame.dtype.bytes, out, at, highs[at] << width | low);
    }
    return true;
}

bool vc_step_other_sign(vc_mapping *mapping, vc_frame frame, void *out) {
    frame.dtype.kind = frame.dtype.kind == VC_SIGNED ? VC_UNSIGNED : VC_SIGNED;
    return vc_samples(mapping, frame, out);
}
