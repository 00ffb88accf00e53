/* Moves masks and samples between raster order and the wavefront. */
#include "coders/direct/block.h"

typedef int32_t four __attribute__((vector_size(16)));

static bool has_row(const vc_wavefront *front, ptrdiff_t sweep, ptrdiff_t lane) {
    return lane < front->lanes && lane <= sweep && sweep - lane < front->rows;
}

/* Of a lane that has a row, in its slice. */
static ptrdiff_t first_sample(const vc_wavefront *front, ptrdiff_t sweep, ptrdiff_t lane) {
    return (sweep - lane) * front->cols + lane * front->width;
}

static ptrdiff_t columns_of(const vc_wavefront *front, ptrdiff_t sweep, ptrdiff_t lane) {
    ptrdiff_t rest = front->cols - lane * front->width;
    return !has_row(front, sweep, lane) ? 0 : rest < front->width ? rest : front->width;
}

/* The flags of four columns travel as the bytes of a lane. They wait in the first step of their group. */
static void mark_valid(const vc_wavefront *front, vc_strand *strand, ptrdiff_t sweep, const uint8_t *valid) {
    vc_prepared *line = strand->line;
    for (ptrdiff_t column = 0; column < front->width; column += VC_GROUP) line[column].live = vc_splat(0);
    for (ptrdiff_t own = 0; own < VC_PART_LANES; own++) {
        ptrdiff_t lane = strand->first_lane + own, count = columns_of(front, sweep, lane), column = 0;
        if (!count) continue;
        const uint8_t *flags = valid + first_sample(front, sweep, lane);
        for (; column + VC_GROUP <= count; column += VC_GROUP)
            memcpy((int32_t *)&line[column].live + own, flags + column, VC_GROUP);
        for (ptrdiff_t last = column; last < count; last++)
            ((uint8_t *)&line[column].live)[VC_GROUP * own + last - column] = flags[last];
    }
    for (ptrdiff_t column = 0; column < front->width; column += VC_GROUP) {
        vc_ints flags = line[column].live;
        VC_UNROLLED
        for (int each = 0; each < VC_GROUP; each++) line[column + each].live = vc_shift_up(flags, 31 - 8 * each) >> 31;
    }
}

static void mark_inside(const vc_wavefront *front, vc_strand *strand, ptrdiff_t sweep) {
    vc_prepared *line = strand->line;
    vc_ints is_inside = vc_is_below_unsigned((int32_t)sweep - strand->lane, vc_splat((int32_t)front->rows));
    vc_ints columns = is_inside & strand->columns;
    for (ptrdiff_t column = 0; column < front->width; column++, columns -= 1) line[column].live = columns > 0;
}

void vc_mark_live(const vc_wavefront *front, vc_track *track, const uint8_t *valid) {
    for (int part = 0; part < VC_PARTS; part++) {
        if (valid)
            mark_valid(front, &track->strands[part], track->sweep, valid);
        else
            mark_inside(front, &track->strands[part], track->sweep);
    }
}

/* Four steps of four lanes. */
VC_INLINE void write_square(const int32_t *pairs, bool wide, int32_t low, int32_t *out, ptrdiff_t lane_stride) {
    four steps[4], halves[4];
    VC_UNROLLED
    for (int each = 0; each < 4; each++) {
        four pair = *(const four *)(pairs + each * VC_LANES);
        steps[each] = (wide ? pair >> 12 | (pair & 15) : pair >> 16) - low;
    }
    VC_UNROLLED
    for (int each = 0; each < 2; each++) {
        halves[2 * each] = __builtin_shufflevector(steps[each], steps[each + 2], 0, 4, 1, 5);
        halves[2 * each + 1] = __builtin_shufflevector(steps[each], steps[each + 2], 2, 6, 3, 7);
    }
    VC_UNROLLED
    for (int each = 0; each < 2; each++) {
        four even = __builtin_shufflevector(halves[each], halves[each + 2], 0, 4, 1, 5);
        four odd = __builtin_shufflevector(halves[each], halves[each + 2], 2, 6, 3, 7);
        memcpy(out + 2 * each * lane_stride, &even, sizeof even);
        memcpy(out + (2 * each + 1) * lane_stride, &odd, sizeof odd);
    }
}

VC_INLINE void write_sweep(const vc_wavefront *front, const vc_track *track, bool wide, int32_t low, int32_t *samples) {
    ptrdiff_t sweep = track->sweep, lane_stride = front->width - front->cols;
    const int32_t *pairs = track->values + sweep * front->pitch;
    for (ptrdiff_t first = 0; first < front->lanes; first += 4) {
        ptrdiff_t shared = has_row(front, sweep, first) ? columns_of(front, sweep, first + 3) : 0;
        if (shared < 4) shared = 0;
        int32_t *out = shared ? samples + first_sample(front, sweep, first) : NULL;
        for (ptrdiff_t next = 0; next < shared; next += 4) {
            ptrdiff_t column = next + 4 <= shared ? next : shared - 4; /* the last square overlaps */
            write_square(pairs + column * VC_LANES + first, wide, low, out + column, lane_stride);
        }
        for (ptrdiff_t lane = first; shared < front->width && lane < first + 4; lane++) {
            for (ptrdiff_t column = shared, count = columns_of(front, sweep, lane); column < count; column++) {
                int32_t pair = pairs[column * VC_LANES + lane];
                samples[first_sample(front, sweep, lane) + column] =
                    (wide ? pair >> 12 | (pair & 15) : pair >> 16) - low;
            }
        }
    }
}

void vc_write_sweep(const vc_direct_block *block, const vc_track *track, int32_t *samples) {
    if (block->outline.wide)
        write_sweep(&block->front, track, true, block->outline.low, samples);
    else
        write_sweep(&block->front, track, false, block->outline.low, samples);
}
