#include "core/fields.h"

#include <string.h>

vc_bytes vc_read_raw(vc_reader *reader, uint64_t count, size_t item_bytes) {
    vc_bytes taken = {reader->rest.data, 0};
    if (!vc_require(reader->context, count <= reader->rest.size / item_bytes, "a field runs past the end"))
        return taken;
    taken.size = (size_t)count * item_bytes;
    if (taken.size) reader->rest = (vc_bytes){taken.data + taken.size, reader->rest.size - taken.size};
    return taken;
}

uint64_t vc_read_uint(vc_reader *reader, uint64_t most) {
    uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
        vc_bytes next = vc_read_raw(reader, 1, 1);
        if (!next.size) return 0;
        uint64_t bits = next.data[0] & 0x7F;
        if (bits << shift >> shift != bits) break;
        value |= bits << shift;
        if (next.data[0] < 0x80) return vc_require(reader->context, value <= most, "a number is too large") ? value : 0;
    }
    vc_require(reader->context, false, "a number is too long");
    return 0;
}

int64_t vc_read_sint(vc_reader *reader, uint64_t most_magnitude) {
    uint64_t folded = vc_read_uint(reader, most_magnitude > INT64_MAX ? UINT64_MAX : 2 * most_magnitude);
    return folded & 1 ? -(int64_t)(folded >> 1) - 1 : (int64_t)(folded >> 1);
}

vc_bytes vc_read_blob(vc_reader *reader) { return vc_read_raw(reader, vc_read_uint(reader, UINT64_MAX), 1); }

void *vc_read_array(vc_reader *reader, uint64_t count, size_t item_bytes) {
    vc_bytes stored = vc_read_raw(reader, count, item_bytes);
    void *copy = vc_allocate(reader->context, count, item_bytes);
    return copy && stored.size ? memcpy(copy, stored.data, stored.size) : copy;
}

bool vc_finish(vc_reader *reader) {
    return vc_require(reader->context, !reader->rest.size, "bytes are left after the last field");
}
