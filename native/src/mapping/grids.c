/* The steps whose values lie on evenly spaced points. */
#include "core/inflated.h"
#include "mapping/steps.h"

static bool float_grid(vc_mapping *mapping, vc_frame frame, double step, void *out) {
    const int64_t *indices = vc_samples_as(mapping, frame, VC_INT64);
    if (!indices) return false;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++)
        vc_store(frame.dtype.bytes, out, at, vc_round_to_float(frame.dtype.bytes, (double)indices[at] * step));
    return true;
}

static bool integer_grid(vc_mapping *mapping, vc_frame frame, uint64_t step, void *out) {
    size_t bytes = frame.dtype.bytes;
    uint64_t all_ones = 2 * vc_sign_bit(bytes) - 1, sign = frame.dtype.kind == VC_SIGNED ? vc_sign_bit(bytes) : 0;
    uint64_t highest = all_ones - sign;
    if (!vc_require(mapping->context, step && step <= highest, "the grid's step is out of range") ||
        !vc_samples(mapping, frame, out))
        return false;
    uint64_t most_above = highest / step, most_below = sign / step;
    for (size_t at = 0, count = vc_sample_count(frame.shape); at < count; at++) {
        uint64_t index = vc_load(bytes, out, at);
        bool is_beyond = index & sign ? (-index & all_ones) > most_below : index > most_above;
        vc_store(bytes, out, at, !is_beyond ? index * step : index & sign ? sign : highest);
    }
    return true;
}

bool vc_step_grid(vc_mapping *mapping, vc_frame frame, void *out) {
    uint64_t step = vc_read_item(mapping->head, sizeof step);
    if (frame.dtype.kind != VC_FLOAT) return integer_grid(mapping, frame, step, out);
    return float_grid(mapping, frame, vc_value_of((vc_dtype){VC_FLOAT, sizeof step}, step), out);
}

bool vc_step_lattice(vc_mapping *mapping, vc_frame frame, void *out) {
    size_t bytes = frame.dtype.bytes, slices = frame.shape.slices, area = frame.shape.rows * frame.shape.cols;
    const double *lattices = vc_read_packed(mapping->head, 3 * slices, sizeof *lattices);
    const int64_t *indices = vc_samples_as(mapping, frame, VC_INT64);
    const uint64_t *corrections = vc_samples_as(mapping, frame, VC_INT64);
    if (!corrections) return false;
    for (size_t z = 0; z < slices; z++) {
        double offset = lattices[z], step = lattices[slices + z], divisor = lattices[2 * slices + z];
        for (size_t at = z * area; at < (z + 1) * area; at++) {
            uint64_t point = vc_round_to_finite(bytes, (offset + step * (double)indices[at]) / divisor);
            vc_store(bytes, out, at, vc_float_of_key(bytes, vc_key_of_float(bytes, point) + corrections[at], 0));
        }
    }
    return true;
}
