/* What holds for a whole block: its taps, how they pair up, and how many sets there are. */
#ifndef VC_DIRECT_OUTLINE_H
#define VC_DIRECT_OUTLINE_H

#include "coders/coders.h"

enum { VC_MAX_TAPS = 96, VC_MAX_ACTIVITY_BINS = 4, VC_MAX_LEVEL_BINS = 3, VC_MAX_SETS = 16, VC_REACH = 3 };

typedef struct {
    int8_t back, down, right;
} vc_place;

typedef struct {
    vc_place place;
    uint8_t anchor; /* the tap that takes its weight where it lies above the slice */
} vc_direct_tap;

typedef struct {
    vc_place place;
    uint8_t low, high; /* a half without a tap names the one after the last, whose weight is 0 */
} vc_tap_pair;

typedef struct {
    vc_direct_tap taps[VC_MAX_TAPS];
    vc_tap_pair pairs[VC_MAX_TAPS];
    int tap_count, pair_count;
    int near_pairs;         /* so many come first, and need samples of the current sweep */
    int slices;             /* that have taps */
    int left, right, below; /* how far the pairs reach; each at least 1 */
    int activity_bins, level_bins, direction_bins, sets;
    int top_rows; /* those in which some tap lies above the slice. Each has a set of its own, after the others. */
    int beside_share, prior_share;
    int32_t low, high; /* centred */
    bool wide;
} vc_outline;

bool vc_read_outline(vc_reader *head, const vc_extent *extent, vc_outline *outline);

#endif
