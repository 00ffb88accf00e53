#include "coders/direct/adapting.h"

static const vc_place SPATIAL[] = {{0, 0, -1},  {0, -1, 0}, {0, -1, 2}, {0, -2, 1}, {0, -2, -1},
                                   {0, -1, -2}, {0, 0, -3}, {0, -2, 3}, {0, -3, 0}, {0, -3, 2}};
static const vc_place SPECTRAL[] = {{0, 0, -1}, {0, -1, 0}, {0, -1, 2}, {1, 0, 0},
                                    {1, 0, 2},  {1, 1, 0},  {2, 0, 0},  {3, 0, 0}};

bool vc_start_adapter(vc_context *context, const vc_wavefront *front, bool is_spectral, size_t tracks,
                      vc_adapter *adapter) {
    adapter->front = front;
    adapter->places = is_spectral ? SPECTRAL : SPATIAL;
    adapter->pair_count = (int)((is_spectral ? sizeof SPECTRAL : sizeof SPATIAL) / sizeof(vc_place));
    adapter->rate = is_spectral ? 4 : 2;
    adapter->step_items = adapter->pair_count * VC_LANES;
    adapter->errors = vc_new_ring(context, front, adapter->places[adapter->pair_count - 1].back + 1, 0);
    for (size_t track = 0; track < tracks; track++)
        adapter->tracks[track].weights =
            vc_allocate(context, (uint64_t)front->width + 2, (size_t)adapter->step_items * sizeof(int32_t));
    return vc_ok(context);
}

void vc_adapter_enter_slice(vc_adapter *adapter, const vc_track *track) {
    vc_adapting_track *own = &adapter->tracks[track->number];
    own->errors = vc_in_ring(adapter->front, adapter->errors, track->slice, (vc_place){0});
    for (int pair = 0; pair < adapter->pair_count; pair++)
        own->taps[pair] = vc_in_ring(adapter->front, adapter->errors, track->slice, adapter->places[pair]);
    vc_fill(own->weights, (adapter->front->width + 2) * adapter->step_items, 0);
}

static int32_t *weights_at(const vc_adapter *adapter, const vc_track *track, ptrdiff_t column) {
    return adapter->tracks[track->number].weights + (column + 1) * adapter->step_items;
}

void vc_adapter_fill_left(const vc_adapter *adapter, const vc_track *track) {
    const vc_wavefront *front = adapter->front;
    vc_fill_left_halo(front, adapter->tracks[track->number].errors + track->sweep * front->pitch, front->left, false);
    int32_t *halo = weights_at(adapter, track, -1);
    const int32_t *first = weights_at(adapter, track, 0), *last = weights_at(adapter, track, front->width - 1);
    for (ptrdiff_t at = 0; at < adapter->step_items; at += VC_LANES)
        vc_from_previous_lane(halo + at, last + at, first[at]);
}

void vc_adapter_fill_right(const vc_adapter *adapter, const vc_track *track, ptrdiff_t column) {
    const vc_wavefront *front = adapter->front;
    int32_t *errors = adapter->tracks[track->number].errors + track->sweep * front->pitch;
    vc_fill_right_halo(front, errors + column * VC_LANES, false);
    if (column) return;
    int32_t *halo = weights_at(adapter, track, front->width);
    const int32_t *first = weights_at(adapter, track, 0), *last = weights_at(adapter, track, front->width - 1);
    for (ptrdiff_t at = 0; at < adapter->step_items; at += VC_LANES)
        vc_from_next_lane(halo + at, first + at, last[at + VC_LANES - 1]);
}

vc_ints vc_adapter_guess(const vc_adapter *adapter, const vc_strand *strand, ptrdiff_t column) {
    const vc_adapting_track *own = &adapter->tracks[strand->track->number];
    int32_t *weights = weights_at(adapter, strand->track, column) + strand->first_lane;
    ptrdiff_t at = strand->at + column * VC_LANES, step = adapter->step_items;
    vc_ints total = {0};
    for (ptrdiff_t pair = 0, count = adapter->pair_count; pair < count; pair++, weights += VC_LANES) {
        vc_ints weight = vc_add_pairs(vc_load(weights - step), vc_load(weights + step));
        vc_store(weights, weight);
        total = vc_add(total, vc_dot_pairs(weight, vc_load(own->taps[pair] + at)));
    }
    return vc_bound(total >> 17, 4096);
}

void vc_adapt(const vc_adapter *adapter, const vc_strand *strand, ptrdiff_t column, vc_ints error, vc_ints left) {
    const vc_adapting_track *own = &adapter->tracks[strand->track->number];
    int32_t *weights = weights_at(adapter, strand->track, column) + strand->first_lane;
    ptrdiff_t at = strand->at + column * VC_LANES;
    vc_ints push = vc_twice(vc_bound(8 * left, INT16_MAX) >> adapter->rate);
    for (ptrdiff_t pair = 0, count = adapter->pair_count; pair < count; pair++, weights += VC_LANES) {
        vc_ints change = vc_high_products(push, vc_load(own->taps[pair] + at));
        vc_store(weights, vc_shift_pairs(vc_add_pairs(vc_load(weights), change), 1));
    }
    int32_t *errors = own->errors + at;
    vc_store(errors, vc_pair_of(vc_bound(8 * error, INT16_MAX), vc_load(errors - VC_LANES), false));
}
