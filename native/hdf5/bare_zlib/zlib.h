/* Declares what core/deflate.c calls in libz.so.1, for machines that have that library but not its header. */
#ifndef VC_BARE_ZLIB_H
#define VC_BARE_ZLIB_H

#include <stddef.h>

enum { Z_OK = 0, Z_STREAM_END = 1, Z_BUF_ERROR = -5, Z_NO_FLUSH = 0, MAX_WBITS = 15 };

/* zlib refuses a structure of the wrong size. */
typedef struct {
    const unsigned char *next_in;
    unsigned avail_in;
    unsigned long total_in;
    unsigned char *next_out;
    unsigned avail_out;
    unsigned long total_out;
    void *unused_pointers[5];
    int unused_int;
    unsigned long unused_longs[2];
} z_stream;

unsigned long crc32_z(unsigned long seed, const unsigned char *data, size_t size);
int inflateInit2_(z_stream *state, int window_bits, const char *version, int state_bytes);
int inflate(z_stream *state, int flush);
int inflateEnd(z_stream *state);

static inline int inflateInit2(z_stream *state, int window_bits) {
    return inflateInit2_(state, window_bits, "1", (int)sizeof *state);
}

#endif
