/* The order in which a block is coded, and the layout in memory that goes with it.
 *
 * Each lane owns a strip of `width` columns, and runs one row behind the lane to its left. A *plane* stores 16 lanes
 * for each step, sweep after sweep, with a *halo* on each side of a sweep that repeats the neighbouring lanes' columns.
 * Any neighbour of all 16 samples is then one aligned load.
 *
 * Several slices are decoded at once, in *tracks*, each VC_TRACK_LAG sweeps behind the slice before. That one is then
 * complete as far below as a tap reaches, and done with the rows that this one overwrites in their ring of planes. */
#ifndef VC_DIRECT_WAVEFRONT_H
#define VC_DIRECT_WAVEFRONT_H

#include "coders/direct/outline.h"
#include "coders/direct/pairs.h"

enum { VC_TRACK_LAG = VC_REACH + 1, VC_MAX_TRACK_BITS = 3, VC_MAX_TRACKS = 1 << VC_MAX_TRACK_BITS };

typedef struct {
    ptrdiff_t rows, cols;
    ptrdiff_t width;       /* columns per lane, and steps per sweep */
    ptrdiff_t lanes;       /* that own any columns */
    ptrdiff_t sweeps;      /* lane l is in row `sweep - l`. The last sweeps only fill the rows below the slice. */
    ptrdiff_t left, right; /* steps of halo */
    ptrdiff_t pitch;       /* items from one sweep to the next */
    ptrdiff_t origin;      /* of the first step in a plane */
    ptrdiff_t plane;       /* items in a plane */
} vc_wavefront;

/* Planes that slices take in turn. */
typedef struct {
    int32_t *items;
    size_t planes;
} vc_ring;

/* For taps that reach so far. */
bool vc_plan_wavefront(vc_context *context, vc_shape shape, int left, int right, int below, vc_wavefront *front);

/* Every item starts as `value`. */
vc_ring vc_new_ring(vc_context *context, const vc_wavefront *front, int planes, int32_t value);

/* Where a place lies in the ring, for the first step of `slice`. The ring has more planes than `place.back`. */
static inline int32_t *vc_in_ring(const vc_wavefront *front, vc_ring ring, size_t slice, vc_place place) {
    ptrdiff_t plane = (ptrdiff_t)((slice + ring.planes - (size_t)place.back) % ring.planes);
    return ring.items + (plane * front->plane + front->origin + place.down * front->pitch + place.right * VC_LANES);
}

/* Of the sweep that starts at `first`. Left of column 0 lies the item above it. `whole` items are no pairs of
 * neighbours: they are wide samples, or errors. */
VC_INLINE void vc_fill_left_halo(const vc_wavefront *front, int32_t *first, ptrdiff_t steps, bool whole) {
    const int32_t *above = first - front->pitch;
    for (ptrdiff_t back = 1; back <= steps; back++)
        vc_from_previous_lane(first - back * VC_LANES, above + (front->width - back) * VC_LANES,
                              vc_repeated(above[0], whole));
}

/* A sweep's first steps, one of which is at `step`, are also the right halo of the sweep before. */
VC_INLINE void vc_fill_right_halo(const vc_wavefront *front, int32_t *step, bool whole) {
    int32_t *halo = step - front->pitch + front->width * VC_LANES;
    vc_from_next_lane(halo, step, vc_repeated(halo[-1], whole));
}

/* What lies a few sweeps below item `at` of each plane. They are too many streams for the CPU to follow. */
VC_INLINE void vc_prefetch_ring(const vc_wavefront *front, vc_ring ring, ptrdiff_t at) {
    at += 3 * front->pitch;
    if (at >= front->plane - front->origin) return;
    for (size_t plane = 0; plane < ring.planes; plane++, at += front->plane)
        __builtin_prefetch(ring.items + front->origin + at);
}

#endif
