#include "entropy/adaptive.h"

#include <stdlib.h>

enum { MAX_INTEGER_BITS = VC_INTEGER_CONTEXTS - 1, CONTEXT_SETS = 12 };

int32_t vc_integer(vc_adaptive *coder, vc_model contexts[VC_INTEGER_CONTEXTS]) {
    int length = 0;
    while (length < MAX_INTEGER_BITS && vc_bit(coder, &contexts[length])) length++;
    if (!length) return 0;
    int is_negative = vc_bit(coder, &contexts[MAX_INTEGER_BITS]);
    int32_t magnitude = 1;
    while (--length) magnitude = 2 * magnitude + vc_bit_at_odds(coder, VC_EVEN_ODDS);
    return is_negative ? -magnitude : magnitude;
}

int32_t *vc_read_integers(vc_reader *reader, uint64_t count) {
    vc_adaptive coder = vc_adaptive_start(count ? vc_read_blob(reader) : (vc_bytes){0});
    int32_t *values = vc_allocate(reader->context, count, sizeof *values);
    vc_model contexts[CONTEXT_SETS][VC_INTEGER_CONTEXTS] = {0};
    for (size_t at = 0; values && at < count; at++) {
        unsigned before = (unsigned)((at > 0 ? abs(values[at - 1]) : 0) + (at > 1 ? abs(values[at - 2]) : 0));
        int set = before ? 32 - __builtin_clz(before) : 0;
        values[at] = vc_integer(&coder, contexts[set < CONTEXT_SETS ? set : CONTEXT_SETS - 1]);
    }
    return values;
}
