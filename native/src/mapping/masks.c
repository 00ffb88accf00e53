/* The steps that treat some samples apart from the others. */
#include "core/inflated.h"
#include "entropy/bilevel.h"
#include "mapping/steps.h"

size_t vc_count_set(const uint8_t *flags, size_t count) {
    size_t set = 0;
    for (size_t at = 0; at < count; at++) set += flags[at] != 0;
    return set;
}

const uint8_t *vc_valid_without(vc_context *context, vc_frame frame, const uint8_t *mask, size_t period, int excluded) {
    size_t count = vc_sample_count(frame.shape);
    uint8_t *valid = vc_allocate(context, count, 1);
    if (!valid) return NULL;
    for (size_t at = 0; at < period; at++) valid[at] = mask[at] != excluded;
    for (size_t at = period; at < count; at += period) memcpy(valid + at, valid, period);
    if (frame.valid)
        for (size_t at = 0; at < count; at++) valid[at] &= frame.valid[at];
    return valid;
}

static bool samples_without(vc_mapping *mapping, vc_frame frame, const uint8_t *mask, size_t period, int excluded,
                            void *out) {
    frame.valid = vc_valid_without(mapping->context, frame, mask, period, excluded);
    return frame.valid && vc_samples(mapping, frame, out);
}

VC_INLINE void fill_under(size_t bytes, void *restrict out, const uint8_t *restrict mask, size_t count,
                          uint64_t value) {
    for (size_t at = 0; at < count; at++)
        if (mask[at]) vc_store(bytes, out, at, value);
}

bool vc_step_masked(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes, count = vc_sample_count(frame.shape);
    const uint8_t *mask = vc_decode_bilevel(mapping->context, vc_read_blob(mapping->head), frame.shape);
    if (!mask) return false;
    bool is_uniform = vc_read_uint(mapping->head, 1);
    const void *held = is_uniform ? vc_read_array(mapping->head, 1, bytes)
                                  : vc_read_packed(mapping->head, vc_count_set(mask, count), bytes);
    if (!held || !samples_without(mapping, frame, mask, count, 1, out)) return false;
    if (is_uniform) {
        VC_WITH_SIZE(fill_under, bytes, out, mask, count, vc_load(bytes, held, 0));
        return true;
    }
    for (size_t at = 0, next = 0; at < count; at++)
        if (mask[at]) vc_store(bytes, out, at, vc_load(bytes, held, next++));
    return true;
}

bool vc_step_padded(vc_mapping *mapping, vc_frame frame, void *out) {
    vc_shape slice = {1, frame.shape.rows, frame.shape.cols};
    size_t bytes = frame.dtype.bytes, area = vc_sample_count(slice);
    const uint8_t *mask = vc_decode_bilevel(mapping->context, vc_read_blob(mapping->head), slice);
    uint64_t padding = vc_read_item(mapping->head, bytes);
    if (!mask || !samples_without(mapping, frame, mask, area, 1, out)) return false;
    for (size_t z = 0; z < frame.shape.slices; z++)
        VC_WITH_SIZE(fill_under, bytes, (char *)out + z * area * bytes, mask, area, padding);
    return true;
}

bool vc_step_region(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes, count = vc_sample_count(frame.shape);
    const uint8_t *roi = vc_decode_bilevel(mapping->context, vc_read_blob(mapping->head), frame.shape);
    char *inside = vc_allocate(mapping->context, count, bytes);
    if (!inside || !samples_without(mapping, frame, roi, count, 0, inside) ||
        !samples_without(mapping, frame, roi, count, 1, out))
        return false;
    for (size_t at = 0; at < count; at++)
        if (roi[at]) memcpy((char *)out + at * bytes, inside + at * bytes, bytes);
    return true;
}

bool vc_step_detour(vc_mapping *mapping, vc_frame frame, void *out) {
    vc_dtype dtype = frame.dtype;
    uint64_t avoided = vc_read_item(mapping->head, dtype.bytes), instead = vc_read_item(mapping->head, dtype.bytes);
    if (!vc_samples(mapping, frame, out)) return false;
    double avoided_value = vc_value_of(dtype, avoided);
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++) {
        uint64_t bits = vc_load(dtype.bytes, out, at);
        if (dtype.kind == VC_FLOAT ? vc_value_of(dtype, bits) == avoided_value : bits == avoided)
            vc_store(dtype.bytes, out, at, instead);
    }
    return true;
}
