#include "transform/klt.h"

#include <math.h>
#include <string.h>

#include "entropy/adaptive.h"
#include "lanes/vectors.h"

enum { MAX_SLICES = 1024, MAX_MODE = 2 * 20 + 1 };
enum { DOUBLE_LANES = VC_PART_LANES / 2, TILE_PARTS = 4, TILE = TILE_PARTS * VC_PART_LANES };

typedef double doubles __attribute__((vector_size(8 * DOUBLE_LANES)));

/* The matrix while its reflections are multiplied out. */
typedef struct {
    size_t slices, pitch; /* a row has `pitch` vectors */
    doubles *rows, *products;
    double *vector; /* of the reflection at hand, by slice */
} basis;

/* One component at neighbouring positions. */
typedef struct {
    vc_floats parts[TILE_PARTS];
} tile;

static void fill_vector(const basis *found, size_t first, const int32_t *entries, int64_t mode) {
    mode = mode < 0 ? 0 : mode < MAX_MODE ? mode : MAX_MODE;
    bool is_smooth = mode % 2;
    double unit = ldexp(1, -(int)(mode / 2));
    uint32_t entry = 0; /* it wraps around */
    found->vector[first] = 1;
    for (size_t z = first + 1; z < found->slices; z++) {
        entry = (is_smooth ? entry : 0) + (uint32_t)*entries++;
        found->vector[z] = (int32_t)entry * unit;
    }
}

/* The columns before `first` are still those of the identity, and this reflection leaves them so. */
static void reflect(const basis *found, size_t first) {
    size_t pitch = found->pitch;
    doubles *products = memset(found->products, 0, pitch * sizeof *products);
    double energy = 0;
    for (size_t z = first; z < found->slices; z++) {
        double entry = found->vector[z];
        energy += entry * entry;
        for (size_t at = first / DOUBLE_LANES; at < pitch; at++) products[at] += entry * found->rows[z * pitch + at];
    }
    double scale = 2 / energy;
    for (size_t z = first; z < found->slices; z++) {
        double share = found->vector[z] * scale;
        for (size_t at = first / DOUBLE_LANES; at < pitch; at++) found->rows[z * pitch + at] -= share * products[at];
    }
}

static size_t entries_before(size_t reflection, size_t slices) {
    return reflection * slices - reflection * (reflection + 1) / 2;
}

bool vc_read_klt(vc_reader *head, size_t slices, vc_klt *klt) {
    vc_context *context = head->context;
    if (!vc_require(context, slices <= MAX_SLICES, "a KLT has too many slices")) return false;
    size_t kept = (size_t)vc_read_uint(head, slices), count = (size_t)vc_read_uint(head, slices - 1);
    kept = kept ? kept : 1;
    *klt = (vc_klt){kept, vc_allocate(context, slices * kept, sizeof(float))};
    const vc_allocation *mark = context->newest;
    const int32_t *mode_steps = vc_read_integers(head, count);
    const int32_t *entries = vc_read_integers(head, entries_before(count, slices));
    basis found = {.slices = slices, .pitch = (kept + DOUBLE_LANES - 1) / DOUBLE_LANES};
    found.rows = vc_allocate_zeros(context, slices * found.pitch, sizeof(doubles));
    found.products = vc_allocate(context, found.pitch, sizeof(doubles));
    found.vector = vc_allocate(context, slices, sizeof(double));
    if (!vc_ok(context)) return false;

    for (size_t c = 0; c < kept; c++) found.rows[c * found.pitch + c / DOUBLE_LANES][c % DOUBLE_LANES] = 1;
    int64_t mode = 0;
    for (size_t k = 0; k < count; k++) mode += mode_steps[k];
    for (size_t k = count; k--; mode -= mode_steps[k]) {
        fill_vector(&found, k, entries + entries_before(k, slices), mode);
        reflect(&found, k);
    }
    for (size_t z = 0; z < slices; z++)
        for (size_t c = 0; c < kept; c++)
            klt->matrix[z * kept + c] = (float)found.rows[z * found.pitch + c / DOUBLE_LANES][c % DOUBLE_LANES];
    vc_release(context, mark);
    return true;
}

static bool is_zero(const tile *component) {
    vc_ints any = {0};
    for (int part = 0; part < TILE_PARTS; part++) any |= (vc_ints)component->parts[part];
    int32_t bits = 0;
    for (int lane = 0; lane < VC_PART_LANES; lane++) bits |= any[lane];
    return !bits;
}

/* Components that are zero, as most are at low rates, are left out: they change no bit of a sum that starts at 0. */
VC_INLINE void mix(const vc_klt *klt, vc_shape shape, size_t width, tile *tiles, float *values) {
    size_t area = shape.rows * shape.cols, used = 0;
    uint16_t components[MAX_SLICES];
    for (size_t c = 0; c < klt->kept; c++) {
        tiles[used] = (tile){0};
        memcpy(&tiles[used], values + c * area, width * sizeof *values);
        if (!is_zero(&tiles[used])) components[used++] = (uint16_t)c;
    }
    for (size_t z = 0; z < shape.slices; z++) {
        const float *weights = klt->matrix + z * klt->kept;
        tile sum = {0};
        for (size_t each = 0; each < used; each++) {
            VC_UNROLLED for (int part = 0; part < TILE_PARTS; part++) {
                sum.parts[part] += weights[components[each]] * tiles[each].parts[part];
            }
        }
        memcpy(values + z * area, &sum, width * sizeof *values);
    }
}

bool vc_undo_klt(vc_context *context, const vc_klt *klt, vc_shape shape, float *values) {
    tile *tiles = vc_allocate(context, klt->kept, sizeof *tiles);
    if (!tiles) return false;
    size_t area = shape.rows * shape.cols, whole = area - area % TILE;
    for (size_t at = 0; at < whole; at += TILE) mix(klt, shape, TILE, tiles, values + at);
    if (whole < area) mix(klt, shape, area - whole, tiles, values + whole);
    return true;
}
