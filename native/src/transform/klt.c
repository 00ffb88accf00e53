#include "transform/klt.h"

#include <math.h>
#include <string.h>

#include "entropy/adaptive.h"

enum { MAX_SLICES = 1024, MAX_MODE = 2 * 20 + 1, TILE = 64 };

/* Fills `vector[0 .. count]`: a 1 and then the entries, all scaled so that the reflection is I - v v'. */
static void fill_vector(const int32_t *entries, size_t count, int mode, float *vector) {
    bool is_smooth = mode % 2;
    double unit = ldexp(1, -(mode / 2)), entry = 0, energy = 1;
    vector[0] = 1;
    for (size_t at = 0; at < count; at++) {
        entry = (is_smooth ? entry : 0) + entries[at] * unit;
        energy += entry * entry;
        vector[at + 1] = (float)entry;
    }
    double scale = sqrt(2 / energy);
    for (size_t at = 0; at <= count; at++) vector[at] = (float)(vector[at] * scale);
}

bool vc_read_klt(vc_reader *head, size_t slices, vc_klt *klt) {
    if (!vc_require(head->context, slices <= MAX_SLICES, "a KLT has too many slices")) return false;
    size_t kept = (size_t)vc_read_uint(head, slices);
    size_t count = (size_t)vc_read_uint(head, slices - 1);
    const int32_t *mode_steps = vc_read_integers(head, count);
    const int32_t *entries = vc_read_integers(head, count * slices - count * (count + 1) / 2);
    *klt = (vc_klt){kept ? kept : 1, count, vc_allocate(head->context, count * slices, sizeof(float))};
    if (!vc_ok(head->context)) return false;
    int64_t mode = 0;
    for (size_t k = 0; k < count; k++) {
        mode += mode_steps[k];
        int clamped = mode < 0 ? 0 : (int)(mode < MAX_MODE ? mode : MAX_MODE);
        fill_vector(entries, slices - 1 - k, clamped, klt->vectors + k * slices + k);
        entries += slices - 1 - k;
    }
    return true;
}

/* Reflects `width` neighbouring positions. The vector is 0 before the slice `first`. */
static void reflect(const float *vector, size_t first, vc_shape shape, size_t width, float *values) {
    size_t area = shape.rows * shape.cols;
    float products[TILE];
    memset(products, 0, width * sizeof *products);
    for (size_t z = first; z < shape.slices; z++) {
        float entry = vector[z];
        for (size_t at = 0; at < width; at++) products[at] += entry * values[z * area + at];
    }
    for (size_t z = first; z < shape.slices; z++) {
        float entry = vector[z];
        for (size_t at = 0; at < width; at++) values[z * area + at] -= entry * products[at];
    }
}

void vc_undo_klt(const vc_klt *klt, vc_shape shape, float *values) {
    size_t area = shape.rows * shape.cols;
    for (size_t at = 0; at < area; at += TILE)
        for (size_t k = klt->reflection_count; k-- > 0;)
            reflect(klt->vectors + k * shape.slices, k, shape, area - at < TILE ? area - at : TILE, values + at);
}
