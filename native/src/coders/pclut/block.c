/* The pclut engine's fields, and its division of the subbands into runs. */
#include "coders/pclut/contexts.h"
#include "coders/pclut/runs.h"

enum { MIN_RUN_COEFFICIENTS = 2048, SUBBANDS_PER_LEVEL = 3 };

static bool read_engine(vc_unit *unit, const vc_indices *indices, vc_pclut_engine *engine) {
    static const char *const TABLE_NAMES[][3] = {
        {"pclut.stationary", "pclut.prior", "pclut.joint"},
        {"pclut.stationary.progressive", "pclut.prior.progressive", "pclut.joint.progressive"},
        {"pclut.stationary.lossy", "pclut.prior.lossy", "pclut.joint.lossy"},
    };
    vc_pclut_model model = (vc_pclut_model)vc_read_uint(&unit->head, VC_JOINT);
    const char *const *by_model = TABLE_NAMES[indices->is_exact ? indices->octaves != NULL : 2];
    const char *const names[] = {by_model[VC_STATIONARY], by_model[model]};
    const size_t sizes[] = {table_size(VC_STATIONARY), table_size(model)}, count = model == VC_STATIONARY ? 1 : 2;
    vc_bytes tables[2];
    if (!vc_read_tables(unit, count, names, sizes, tables)) return false;
    *engine = (vc_pclut_engine){indices, model, tables[0].data, tables[count - 1].data};
    return true;
}

static bool starts_a_run(const vc_subband level[SUBBANDS_PER_LEVEL]) {
    size_t coefficients = 0;
    for (int each = 0; each < SUBBANDS_PER_LEVEL; each++) coefficients += level[each].rows * level[each].cols;
    return coefficients >= MIN_RUN_COEFFICIENTS;
}

static bool decode_indices(vc_unit *unit, const vc_indices *indices, int32_t *known) {
    vc_pclut_engine engine;
    if (!read_engine(unit, indices, &engine)) return false;
    size_t count = indices->block->subband_count;
    for (size_t first = 0, end = 1; end <= count; end += SUBBANDS_PER_LEVEL) {
        if (end < count && !starts_a_run(indices->block->subbands + end)) continue;
        if (!vc_decode_pclut_run(unit, &engine, first, end, known)) return false;
        first = end;
    }
    return true;
}

bool vc_decode_pclut(vc_unit *unit, const vc_extent *extent, int32_t *samples) {
    return vc_decode_exact_block(unit, extent, decode_indices, samples);
}

bool vc_decode_lossy_pclut(vc_unit *unit, vc_shape shape, bool is_portable, float *values) {
    return vc_decode_lossy_block(unit, shape, is_portable, decode_indices, values);
}
