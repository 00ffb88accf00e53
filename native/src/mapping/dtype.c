#include "mapping/dtype.h"

#include <math.h>

enum { HALF_SIGN = 0x8000, HALF_INFINITY = 0x7C00, HALF_NAN = 0x7E00, HALF_ONE = 1 << 10, HALF_LEAST_EXPONENT = -24 };

static double value_of_half(uint64_t bits) {
    int exponent = (int)(bits & HALF_INFINITY) / HALF_ONE, mantissa = (int)(bits % HALF_ONE);
    double size = ldexp(exponent ? mantissa + HALF_ONE : 2 * mantissa, exponent - 1 + HALF_LEAST_EXPONENT);
    if ((bits & HALF_INFINITY) == HALF_INFINITY) size = mantissa ? NAN : INFINITY;
    return bits & HALF_SIGN ? -size : size;
}

static uint64_t round_to_half(double value) {
    uint64_t sign = signbit(value) ? HALF_SIGN : 0;
    double size = fabs(value);
    if (isnan(value)) return sign | HALF_NAN;
    if (size >= 0x1p16) return sign | HALF_INFINITY;
    int last_place = size < 0x1p-14 ? HALF_LEAST_EXPONENT : ilogb(size) - 10;
    /* The leading one, and any carry from rounding, add to the exponent. */
    return sign | (uint64_t)((last_place - HALF_LEAST_EXPONENT) * HALF_ONE + (int)rint(ldexp(size, -last_place)));
}

typedef union {
    uint64_t bits;
    double wide;
    float narrow;
} float_bits;

double vc_value_of(vc_dtype dtype, uint64_t bits) {
    if (dtype.kind == VC_UNSIGNED) return (double)bits;
    if (dtype.kind == VC_SIGNED) return (double)vc_signed(dtype.bytes, bits);
    float_bits item = {bits};
    return dtype.bytes == 2 ? value_of_half(bits) : dtype.bytes == 4 ? item.narrow : item.wide;
}

uint64_t vc_round_to_float(size_t bytes, double value) {
    if (bytes == 2) return round_to_half(value);
    float narrow = (float)value;
    return bytes == 4 ? vc_load_sized(4, &narrow, 0) : vc_load_sized(8, &value, 0);
}

uint64_t vc_round_to_finite(size_t bytes, double value) {
    if (isnan(value)) return 0;
    uint64_t bits = vc_round_to_float(bytes, value);
    uint64_t infinity = vc_sign_bit(bytes) - ((uint64_t)1 << vc_mantissa_bits(bytes));
    return bits - ((bits & infinity) == infinity);
}
