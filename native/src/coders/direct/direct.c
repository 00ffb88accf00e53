/* "The direct coder" of docs/format.md: a block's fields, and the order of its slices. */
#include <stdio.h>

#include "coders/direct/refining.h"
#include "entropy/adaptive.h"

enum { MAX_NETWORK = 32, SPARE_WORDS = (2 * VC_MAX_TRACKS + 1) * VC_LANES };

typedef struct {
    vc_direct_block block;
    vc_parameters *parameters;
    vc_track *tracks;
    size_t track_count;
} decoder;

/* Whether the block has one. */
static bool find_network(vc_unit *unit, vc_bytes *table) {
    unsigned number = (unsigned)vc_read_uint(&unit->head, MAX_NETWORK);
    char name[32];
    snprintf(name, sizeof name, "direct.network%u", number);
    return number && vc_read_tables(unit, 1, (const char *const[]){name}, (const size_t[]){0}, table);
}

/* `states` has one for each lane that owns columns. */
static void start_track(vc_context *context, const vc_wavefront *front, const uint8_t *states, vc_track *track) {
    for (ptrdiff_t lane = 0; lane < VC_LANES; lane++) {
        vc_strand *strand = &track->strands[lane / VC_PART_LANES];
        int32_t state = VC_LEAST_STATE, own = lane % VC_PART_LANES;
        if (lane < front->lanes) memcpy(&state, states + 4 * lane, sizeof state);
        strand->state[own] = state;
        strand->lane[own] = (int32_t)lane;
        strand->columns[own] = (int32_t)(front->cols - lane * front->width);
    }
    for (int part = 0; part < VC_PARTS; part++) {
        vc_strand *strand = &track->strands[part];
        strand->track = track;
        strand->first_lane = part * VC_PART_LANES;
        strand->line = vc_allocate(context, (uint64_t)front->width + VC_GROUP - 1, sizeof *strand->line);
    }
}

static bool read_stacks(vc_reader *head, size_t sample_count, decoder *self) {
    vc_context *context = head->context;
    const vc_wavefront *front = &self->block.front;
    size_t tracks = self->track_count = (size_t)1 << vc_read_uint(head, VC_MAX_TRACK_BITS);
    vc_require(context, tracks == 1 || (ptrdiff_t)tracks <= front->sweeps / VC_TRACK_LAG, "there are too many tracks");
    uint64_t word_count = vc_read_uint(head, head->rest.size), escape_count = vc_read_uint(head, sample_count);
    vc_bytes stored = vc_read_raw(head, word_count, sizeof(uint16_t));
    vc_bytes states = vc_read_raw(head, tracks * (size_t)front->lanes, sizeof(uint32_t));
    const int32_t *escapes = escape_count ? vc_read_integers(head, escape_count) : NULL;
    uint16_t *words = vc_allocate(context, word_count + SPARE_WORDS, sizeof *words);
    self->tracks = vc_allocate_zeros(context, tracks, sizeof *self->tracks);
    if (!vc_ok(context)) return false;

    memcpy(words, stored.data, stored.size);
    memset(words + word_count, 0, SPARE_WORDS * sizeof *words);
    self->block.stacks = (vc_stacks){words, words + word_count, escapes, 0, (size_t)escape_count};
    for (size_t number = 0; number < tracks; number++) {
        self->tracks[number].number = number;
        start_track(context, front, states.data + number * (states.size / tracks), &self->tracks[number]);
    }
    return vc_ok(context);
}

static bool read_block(vc_unit *unit, const vc_extent *extent, decoder *self) {
    vc_context *context = unit->context;
    vc_direct_block *block = &self->block;
    const vc_outline *outline = &block->outline;
    if (!vc_read_outline(&unit->head, extent, &block->outline)) return false;
    self->parameters = vc_read_parameters(&unit->head, outline, extent->shape.slices);
    vc_bytes table = {0};
    bool has_network = self->parameters && find_network(unit, &table);
    vc_read_curves(&unit->head, block->curves);
    if (!vc_require(context, !(has_network && outline->wide), "a wide block has a network")) return false;

    int left = has_network ? VC_REACH : outline->left, right = has_network ? VC_REACH : outline->right;
    if (!vc_plan_wavefront(context, extent->shape, left, right, outline->below, &block->front)) return false;
    if (!read_stacks(&unit->head, vc_sample_count(extent->shape), self)) return false;
    int own_share = 16 - outline->beside_share - outline->prior_share;
    block->own_and_prior_shares = vc_splat(outline->prior_share << 16 | own_share);
    block->beside_share = vc_splat(outline->beside_share << 16);
    block->values = vc_new_ring(context, &block->front, has_network && outline->slices < 2 ? 2 : outline->slices, 0);
    block->errors = vc_new_ring(context, &block->front, 1, VC_ERROR_ONE * VC_BOTH_HALVES);
    if (has_network) block->refiner = vc_new_refiner(context, block, table, self->track_count);
    return vc_ok(context);
}

/* A plane that no slice has filled yet has weights of 0. */
static void enter_slice(decoder *self, size_t slice) {
    const vc_direct_block *block = &self->block;
    const vc_wavefront *front = &block->front;
    vc_track *track = &self->tracks[slice % self->track_count];
    track->slice = slice;
    track->sweep = 0;
    track->values = vc_in_ring(front, block->values, slice, (vc_place){0});
    for (int pair = 0; pair < block->outline.pair_count; pair++)
        track->pairs[pair] = vc_in_ring(front, block->values, slice, block->outline.pairs[pair].place);
    vc_weights_of_slice(self->parameters, slice, &track->weights);
    vc_ints start = vc_splat(track->weights.start);
    vc_ints above = vc_pair_of(start, vc_shift_up(start, 16), block->outline.wide);
    vc_fill(track->values - front->origin, VC_REACH * front->pitch, above[0]);
    if (block->refiner) vc_refiner_enter_slice(block, track);
}

static void open_sweep(const vc_direct_block *block, vc_track *track, const uint8_t *valid) {
    const vc_wavefront *front = &block->front;
    ptrdiff_t at = track->sweep * front->pitch;
    vc_fill_left_halo(front, track->values + at, front->left, block->outline.wide);
    vc_fill_left_halo(front, block->errors.items + front->origin + at, 1, true);
    if (block->refiner) vc_refiner_fill_left(block, track);
    vc_mark_live(front, track, valid);
    for (int part = 0; part < VC_PARTS; part++) {
        track->strands[part].at = at + part * VC_PART_LANES;
        vc_prepare_line(block, &track->strands[part]);
    }
}

static uint64_t first_beat(const decoder *self, size_t slice) {
    uint64_t round = slice / self->track_count;
    return round * (uint64_t)self->block.front.sweeps + slice % self->track_count * VC_TRACK_LAG;
}

/* A track starts its next slice as soon as it has ended one, so the slices of a beat are a range, first .. end - 1. */
static bool decode_slices(decoder *self, const vc_extent *extent, int32_t *samples) {
    vc_direct_block *block = &self->block;
    size_t first = 0, end = 0, area = extent->shape.rows * extent->shape.cols;
    for (uint64_t beat = 0; first < extent->shape.slices; beat++) {
        if (end < extent->shape.slices && beat == first_beat(self, end)) enter_slice(self, end++);
        vc_track *active[VC_MAX_TRACKS];
        size_t count = end - first;
        for (size_t each = 0; each < count; each++) {
            active[each] = &self->tracks[(first + each) & (self->track_count - 1)];
            open_sweep(block, active[each], extent->valid ? extent->valid + (first + each) * area : NULL);
        }
        if (!vc_decode_beat(block, active, count)) return false;
        for (size_t each = 0; each < count; each++) {
            vc_write_sweep(block, active[each], samples + active[each]->slice * area);
            first += ++active[each]->sweep == block->front.sweeps;
        }
    }
    return true;
}

static bool is_used_up(const decoder *self) {
    for (size_t track = 0; track < self->track_count; track++)
        for (int part = 0; part < VC_PARTS; part++)
            if (vc_any(self->tracks[track].strands[part].state != VC_LEAST_STATE)) return false;
    const vc_stacks *stacks = &self->block.stacks;
    return stacks->next_word == stacks->end_of_words && stacks->next_escape == stacks->escape_count;
}

bool vc_decode_direct(vc_unit *unit, const vc_extent *extent, int32_t *samples) {
    decoder self = {0};
    if (!read_block(unit, extent, &self)) return false;
    bool is_whole = decode_slices(&self, extent, samples) && is_used_up(&self);
    return vc_require(unit->context, is_whole, "the samples do not end where they should");
}
