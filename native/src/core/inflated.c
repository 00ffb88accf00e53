#include "core/inflated.h"

#include "core/deflate.h"

enum { FIRST_ROOM = 1 << 12, GROWTH = 4 };

static const char FAULT[] = "deflated data is invalid, or has the wrong size";

vc_bytes vc_inflate_exactly(vc_context *context, vc_bytes deflated, uint64_t size) {
    uint8_t *data = vc_allocate(context, size, 1);
    if (!data || !vc_require(context, vc_inflate(deflated, data, (size_t)size) == (int64_t)size, FAULT))
        return (vc_bytes){0};
    return (vc_bytes){data, (size_t)size};
}

vc_bytes vc_inflate_at_most(vc_context *context, vc_bytes deflated, size_t most) {
    const vc_allocation *mark = context->newest;
    for (size_t room = FIRST_ROOM;; room *= GROWTH) {
        if (room > most) room = most;
        uint8_t *data = vc_allocate(context, room + 1, 1);
        int64_t size = data ? vc_inflate(deflated, data, room) : -1;
        if (size >= 0 && size <= (int64_t)room) {
            data[size] = 0;
            return (vc_bytes){data, (size_t)size};
        }
        vc_release(context, mark);
        if (!vc_require(context, size >= 0 && room < most, FAULT)) return (vc_bytes){0};
    }
}

void *vc_read_packed(vc_reader *reader, size_t count, size_t item_bytes) {
    vc_context *context = reader->context;
    uint8_t *items = vc_allocate(context, count, item_bytes);
    const vc_allocation *mark = context->newest;
    const uint8_t *planes = vc_inflate_exactly(context, vc_read_blob(reader), (uint64_t)count * item_bytes).data;
    if (!planes) return NULL;
    for (size_t byte = 0; byte < item_bytes; byte++)
        for (size_t at = 0; at < count; at++) items[at * item_bytes + byte] = planes[byte * count + at];
    vc_release(context, mark);
    return items;
}
