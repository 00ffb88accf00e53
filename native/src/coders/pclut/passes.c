#include "coders/pclut/passes.h"

#include "coders/pclut/contexts.h"

enum { LANES = VC_PCLUT_LANES, MIN_BATCH_SPAN = 8 };

static void wake_groups(const vc_pclut_pass *pass, uint8_t *top, vc_lane_coder *coder) {
    for (size_t first = pass->first_group; first < pass->end_group; first += LANES) {
        size_t count = pass->end_group - first < LANES ? pass->end_group - first : LANES;
        uint8_t codes[LANES] = {0};
        for (size_t lane = 0; lane < count; lane++)
            if (!top[first + lane]) codes[lane] = pass->table[flag_context(pass, first + lane)];
        for (size_t lane = 0; lane < count; lane++)
            if (!top[first + lane] && vc_lane_bit(coder, lane, codes[lane]))
                top[first + lane] = (uint8_t)(pass->plane + 1);
    }
}

/* Returns how many coefficients the group has. */
static size_t list_group(const vc_pclut_pass *pass, size_t group, coefficient *listed) {
    size_t pitch = pass->band->pitch, end = pass->band->subband->rows * pitch, count = 0;
    size_t position = group * LANES, x = position % pitch;
    for (int lane = 0; lane < LANES && position < end; lane++, position++) {
        if (++x == pitch)
            x = 0;
        else
            listed[count++] = coefficient_at(pass, position);
    }
    return count;
}

static void decode_batch(int plane, coefficient *batch, size_t count, vc_lane_coder *coder) {
    for (coefficient *each = batch; each < batch + count; each++)
        each->floor += vc_lane_bit(coder, each->position % LANES, each->bit_code) << plane;
    size_t signs = 0;
    for (coefficient *each = batch; each < batch + count; each++)
        if (each->floor == 1 << plane)
            each->is_negative = vc_lane_bit(coder, signs++ % LANES, each->sign_code) != (each->prediction < 0);
}

static void record(const vc_pclut_pass *pass, const coefficient *decoded) {
    size_t at = pass->slice * pass->band->slice_stride + decoded->position;
    int32_t sign = decoded->is_negative ? -1 : 1, floor = decoded->floor;
    int32_t ceiling = floor + (1 << pass->plane) - pass->exact;
    float least = (float)(floor ? floor : -ceiling), towards = (float)sign * decoded->prediction;
    float nearest = towards > least ? towards : least;
    nearest = nearest < (float)ceiling ? nearest : (float)ceiling;
    pass->band->known[at] = floor ? sign * (floor + ceiling) : 0;
    pass->band->deviation[at] = (float)sign * (nearest - towards);
}

bool vc_decode_pclut_pass(const vc_pclut_pass *pass, vc_lane_coder *coder) {
    uint8_t *top = pass->band->top + pass->slice * pass->band->groups;
    size_t span = pass->band->group_pitch > MIN_BATCH_SPAN ? pass->band->group_pitch : MIN_BATCH_SPAN;
    wake_groups(pass, top, coder);
    for (size_t group = pass->first_group; group < pass->end_group;) {
        if (!top[group]) {
            group++;
            continue;
        }
        coefficient batch[LANES * LANES];
        size_t count = 0, end = pass->end_group - group < span ? pass->end_group : group + span;
        for (int awake = 0; group < end && awake < LANES; group++) {
            if (!top[group]) continue;
            count += list_group(pass, group, batch + count);
            awake++;
        }
        decode_batch(pass->plane, batch, count, coder);
        if (vc_lanes_ran_dry(coder)) return false;
        for (size_t each = 0; each < count; each++) record(pass, &batch[each]);
    }
    return !vc_lanes_ran_dry(coder);
}
