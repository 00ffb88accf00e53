#include "coders/simple/methods.h"
#include "entropy/bilevel.h"

enum { BILEVEL, LABELS, GREY, COLOUR };
enum { MAX_DEPTH = 16 };

bool vc_decode_simple(vc_unit *unit, const vc_extent *extent, int32_t *samples) {
    uint64_t method = vc_read_uint(&unit->head, extent->shape.slices == 3 ? COLOUR : GREY);
    int32_t span = extent->span;
    if (!vc_require(unit->context, span < 1 << MAX_DEPTH, "a block's span is too large")) return false;
    size_t count = vc_sample_count(extent->shape);
    if (method == BILEVEL) {
        const uint8_t *pixels = vc_decode_bilevel(unit->context, vc_read_blob(&unit->head), extent->shape);
        if (!pixels) return false;
        for (size_t at = 0; at < count; at++) samples[at] = pixels[at] * span;
        return true;
    }
    int depth = 32 - __builtin_clz((unsigned)span | 1);
    bool is_decoded = method == LABELS ? vc_decode_labels(unit, extent->shape, depth, samples)
                                       : vc_decode_bitplanes(unit, extent, depth, method == COLOUR, samples);
    if (!is_decoded) return false;
    for (size_t at = 0; at < count; at++) samples[at] = samples[at] < 0 ? 0 : samples[at] > span ? span : samples[at];
    return true;
}
