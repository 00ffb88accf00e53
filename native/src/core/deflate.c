#include "core/deflate.h"

#include <limits.h>

#define ZLIB_CONST
#include <zlib.h>

uint32_t vc_crc(uint32_t seed, vc_bytes bytes) {
    return bytes.size ? (uint32_t)crc32_z(seed, bytes.data, bytes.size) : seed;
}

/* zlib counts in `unsigned`, so it is given its buffers in pieces. */
static unsigned take_piece(size_t *left) {
    unsigned piece = *left < UINT_MAX ? (unsigned)*left : UINT_MAX;
    *left -= piece;
    return piece;
}

int64_t vc_inflate(vc_bytes deflated, uint8_t *out, size_t room) {
    z_stream state = {.next_in = deflated.data, .next_out = out};
    if (inflateInit2(&state, -MAX_WBITS) != Z_OK) return -1;
    size_t unread = deflated.size, unwritten = room;
    int status = Z_OK;
    while (status == Z_OK) {
        if (!state.avail_in) state.avail_in = take_piece(&unread);
        if (!state.avail_out) state.avail_out = take_piece(&unwritten);
        status = inflate(&state, Z_NO_FLUSH);
    }
    inflateEnd(&state);
    if (status == Z_STREAM_END) return unread || state.avail_in ? -1 : state.next_out - out;
    return status == Z_BUF_ERROR && !state.avail_out ? (int64_t)room + 1 : -1;
}
