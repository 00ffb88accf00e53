#include "coders/direct/outline.h"

enum { WINDOW_PLACES = 42, MAX_SLICES = 64 };

/* Rows down and columns right, the nearest first. */
static const int8_t WINDOW[WINDOW_PLACES][2] = {
    {0, 0},  {0, -1},  {-1, 0},  {1, 0},   {0, 1},   {-1, -1}, {-1, 1},  {1, -1},  {1, 1},   {0, -2}, {-2, 0},
    {2, 0},  {0, 2},   {-1, -2}, {-1, 2},  {-2, -1}, {-2, 1},  {2, -1},  {2, 1},   {1, -2},  {1, 2},  {-2, -2},
    {-2, 2}, {2, -2},  {2, 2},   {0, -3},  {-3, 0},  {0, 3},   {-1, -3}, {-1, 3},  {-3, -1}, {-3, 1}, {1, -3},
    {1, 3},  {-2, -3}, {-2, 3},  {-3, -2}, {-3, 2},  {2, -3},  {2, 3},   {-3, -3}, {-3, 3}};

static int larger(int a, int b) { return a > b ? a : b; }

/* Whether the slice can have so many. */
static bool add_taps(vc_outline *outline, int back, int count) {
    int first = outline->tap_count, end = first + count;
    if (!count || end > VC_MAX_TAPS) return false;
    int anchor = first + (back && count > 1); /* west, if it can be */
    for (int at = 0; at < WINDOW_PLACES && outline->tap_count < end; at++) {
        int down = WINDOW[at][0], right = WINDOW[at][1];
        if (!back && (down > 0 || (down == 0 && right >= 0))) continue;
        outline->taps[outline->tap_count++] = (vc_direct_tap){{back, down, right}, anchor};
        outline->top_rows = larger(outline->top_rows, -down);
    }
    return outline->tap_count == end;
}

static void add_pair(vc_outline *outline, int low, int high) {
    vc_place place = outline->taps[high].place;
    int at = outline->pair_count++;
    if (!place.back && (place.down == 0 || (place.down == -1 && place.right > 0))) {
        outline->pairs[at] = outline->pairs[outline->near_pairs];
        at = outline->near_pairs++;
    }
    outline->pairs[at] = (vc_tap_pair){place, low, high};
    outline->left = larger(outline->left, -place.right);
    outline->right = larger(outline->right, place.right);
    outline->below = larger(outline->below, place.down);
}

/* The taps first .. end - 1 are those of one slice. Each row pairs up from the right. */
static void pair_up(vc_outline *outline, int first, int end) {
    enum { ROWS = 2 * VC_REACH, COLUMNS = 2 * VC_REACH + 2 }; /* column 0 stays empty */
    int none = outline->tap_count, grid[ROWS][COLUMNS];
    for (int at = 0; at < ROWS * COLUMNS; at++) grid[at / COLUMNS][at % COLUMNS] = none;
    for (int tap = first; tap < end; tap++) {
        vc_place place = outline->taps[tap].place;
        grid[place.down + VC_REACH][place.right + VC_REACH + 1] = tap;
    }
    for (int row = 0; row < ROWS; row++) {
        for (int column = COLUMNS - 1; column > 0; column--) {
            int high = grid[row][column];
            if (high != none) add_pair(outline, outline->wide ? none : grid[row][--column], high);
        }
    }
}

bool vc_read_outline(vc_reader *head, const vc_extent *extent, vc_outline *outline) {
    vc_context *context = head->context;
    vc_bytes bytes = vc_read_blob(head);
    bool has_counts = bytes.size > 2 && bytes.size - 2 <= MAX_SLICES && bytes.size - 2 <= extent->shape.slices;
    if (!vc_require(context, has_counts, "the taps are invalid")) return false;

    const uint8_t *counts = bytes.data + 2;
    int32_t centre = (extent->span + 1) / 2;
    *outline = (vc_outline){
        .slices = (int)bytes.size - 2,
        .left = 1,
        .right = 1,
        .below = 1,
        .activity_bins = (bytes.data[0] >> 4) + 1,
        .level_bins = (bytes.data[0] >> 2 & 3) + 1,
        .direction_bins = (bytes.data[0] & 3) + 1,
        .beside_share = bytes.data[1] >> 4,
        .prior_share = bytes.data[1] & 15,
        .low = -centre,
        .high = extent->span - centre,
        .wide = extent->span >= 1 << 16,
    };
    outline->sets = outline->activity_bins * outline->level_bins * outline->direction_bins;
    for (int back = 0; back < outline->slices; back++)
        if (!vc_require(context, add_taps(outline, back, counts[back]), "the taps are invalid")) return false;
    for (int back = 0, first = 0; back < outline->slices; first += counts[back++])
        pair_up(outline, first, first + counts[back]);

    bool has_room = outline->activity_bins <= VC_MAX_ACTIVITY_BINS && outline->level_bins <= VC_MAX_LEVEL_BINS &&
                    outline->direction_bins <= 2 && outline->sets + outline->top_rows <= VC_MAX_SETS;
    return vc_require(context, has_room, "there are too many sets") &&
           vc_require(context, outline->beside_share + outline->prior_share <= 16,
                      "the shares of the running error are too large");
}
