/* The steps that scale a lossy block's values to a range of the dtype. */
#include <math.h>

#include "entropy/corrections.h"
#include "mapping/steps.h"

enum { MIN_OCTAVE = -1000, MAX_OCTAVE = 1023 };
static const uint64_t MAX_WHOLE = UINT64_C(1) << 53; /* a double holds the integers up to this */
static const float MAX_CORRECTION_STEP = 0x1p20F;

/* The lowest and the highest sample. A double may not hold a 64-bit integer, so the bits are kept too. */
typedef struct {
    vc_dtype dtype;
    uint64_t bits[2];
    double limits[2];
} range;

static bool is_rising(const range *found) {
    if (found->dtype.kind == VC_FLOAT)
        return isfinite(found->limits[0]) && isfinite(found->limits[1]) && found->limits[0] < found->limits[1];
    uint64_t sign = found->dtype.kind == VC_SIGNED ? vc_sign_bit(found->dtype.bytes) : 0;
    return (found->bits[0] ^ sign) < (found->bits[1] ^ sign);
}

static range read_range(vc_mapping *mapping, vc_dtype dtype) {
    range found = {.dtype = dtype};
    for (int each = 0; each < 2; each++) {
        found.bits[each] = vc_read_item(mapping->head, dtype.bytes);
        found.limits[each] = vc_value_of(dtype, found.bits[each]);
    }
    vc_require(mapping->context, is_rising(&found), "a range is invalid");
    return found;
}

static bool fits_doubles(const range *found) {
    for (int each = 0; each < 2 && found->dtype.kind != VC_FLOAT; each++) {
        uint64_t bits = found->bits[each];
        if ((found->limits[each] < 0 ? -(uint64_t)vc_signed(found->dtype.bytes, bits) : bits) > MAX_WHOLE) return false;
    }
    return true;
}

static uint64_t nearest_within(const range *found, double value) {
    if (found->dtype.kind == VC_FLOAT) {
        if (!(value >= found->limits[0])) return found->bits[0];
        return value > found->limits[1] ? found->bits[1] : vc_round_to_float(found->dtype.bytes, value);
    }
    value = rint(value);
    if (!(value > found->limits[0])) return found->bits[0];
    if (value >= found->limits[1]) return found->bits[1]; /* which may have been rounded beyond the dtype */
    return value < 0 ? (uint64_t)(int64_t)value : (uint64_t)value;
}

static void restore(range found, const float *values, size_t count, void *out) {
    int octave = 0;
    (void)frexp(found.limits[1] / 2 - found.limits[0] / 2, &octave);
    double scale = ldexp(1, octave < MIN_OCTAVE ? MIN_OCTAVE : octave > MAX_OCTAVE ? MAX_OCTAVE : octave);
    double centre = found.limits[0] / 2 + found.limits[1] / 2;
    for (size_t at = 0; at < count; at++)
        vc_store(found.dtype.bytes, out, at, nearest_within(&found, values[at] * scale + centre));
}

static float *lossy_values(vc_mapping *mapping, vc_shape shape, bool is_portable) {
    vc_require(mapping->context, mapping->decode_block == vc_decode_pclut, "the coder has no lossy blocks");
    float *values = vc_allocate(mapping->context, vc_sample_count(shape), sizeof *values);
    return values && vc_decode_lossy_pclut(mapping->unit, shape, is_portable, values) ? values : NULL;
}

bool vc_step_approximate(vc_mapping *mapping, vc_frame frame, void *out) {
    range found = read_range(mapping, frame.dtype);
    const float *values = lossy_values(mapping, frame.shape, false);
    if (!values) return false;
    restore(found, values, vc_sample_count(frame.shape), out);
    return true;
}

bool vc_step_corrected(vc_mapping *mapping, vc_frame frame, void *out) {
    range found = read_range(mapping, frame.dtype);
    const float *step = vc_read_array(mapping->head, 1, sizeof *step);
    if (!step || !vc_require(mapping->context, fits_doubles(&found) && *step >= 0 && *step <= MAX_CORRECTION_STEP,
                             "a step of corrections is out of range"))
        return false;
    float *values = lossy_values(mapping, frame.shape, true);
    if (!values) return false;
    vc_bytes coded = vc_next_part(mapping->unit);
    if (coded.size && !vc_add_corrections(mapping->context, coded, frame.shape, *step, values)) return false;
    restore(found, values, vc_sample_count(frame.shape), out);
    return true;
}
