#include "coders/direct/refining.h"

#include "coders/direct/adapting.h"
#include "coders/direct/inputs.h"
#include "coders/direct/model.h"

struct vc_refiner {
    vc_network network;
    vc_adapter adapter;
    vc_inputs inputs;
};

vc_refiner *vc_new_refiner(vc_context *context, const vc_direct_block *block, vc_bytes table, size_t tracks) {
    vc_refiner *refiner = vc_allocate_zeros(context, 1, sizeof *refiner);
    bool is_ready = refiner && vc_read_network(context, table, &refiner->network) &&
                    vc_start_adapter(context, &block->front, refiner->network.is_spectral, tracks, &refiner->adapter) &&
                    vc_start_inputs(context, block, &refiner->network, &refiner->inputs);
    return is_ready ? refiner : NULL;
}

void vc_refiner_enter_slice(const vc_direct_block *block, const vc_track *track) {
    vc_adapter_enter_slice(&block->refiner->adapter, track);
    vc_inputs_enter_slice(&block->refiner->inputs, track);
}

void vc_refiner_fill_left(const vc_direct_block *block, const vc_track *track) {
    vc_adapter_fill_left(&block->refiner->adapter, track);
    vc_inputs_fill_left(&block->refiner->inputs, track);
}

void vc_refiner_fill_right(const vc_direct_block *block, const vc_track *track, ptrdiff_t column) {
    vc_adapter_fill_right(&block->refiner->adapter, track, column);
    vc_inputs_fill_right(&block->refiner->inputs, track, column);
}

/* value * scale / 2**bits */
VC_INLINE vc_ints scaled(vc_ints value, vc_ints scale, int bits) {
    return vc_to_int(vc_to_float(value) * (vc_floats)(scale - (bits << 23)));
}

void vc_expect_refined(const vc_direct_block *block, vc_strand *strand, ptrdiff_t column) {
    const vc_refiner *refiner = block->refiner;
    strand->guess = vc_adapter_guess(&refiner->adapter, strand, column);
    vc_ints scale = strand->scale, shift = scaled(strand->guess, scale, 6);
    if (vc_any(strand->line[column].live)) {
        vc_ints quads[VC_MAX_INPUT_QUADS], sums[2];
        vc_gather_inputs(&refiner->inputs, strand, column, strand->mean + shift, quads);
        vc_run_network(&refiner->network, quads, sums);
        shift += scaled(vc_bound(sums[0], 32768), scale, 8);
        scale = vc_rounded_scale(scale + vc_shift_up(vc_bound(sums[1], 16384), 11));
    }
    vc_expect(block, strand, shift, scale);
}

void vc_refiner_learn(const vc_direct_block *block, const vc_strand *strand, ptrdiff_t column) {
    vc_ints sample = vc_sample_of(vc_load(strand->track->values + strand->at + column * VC_LANES), false);
    vc_ints miss = vc_miss_of(&block->outline, sample, strand->mean), live = strand->line[column].live;
    /* The product is below 2**21 * 2**9, so it may be bounded as an integer. */
    vc_ints error = live & vc_bound(vc_to_int(vc_to_float(miss) * vc_per_scale(strand->scale, 6)), INT16_MAX);
    vc_ints left = live & vc_bound(error - strand->guess, INT16_MAX);
    vc_adapt(&block->refiner->adapter, strand, column, error, left);
    vc_put_score(&block->refiner->inputs, strand, column, left);
}
