/* The fuzzer's harness. Decodes each file whole and in part, and prints its name and then its status. */
#include <stdio.h>
#include <stdlib.h>

#include "files.h"
#include "volcodec.h"

enum { MAX_SAMPLE_BYTES = 1 << 20, MAX_WORK_BYTES = 1 << 25 };

/* Each buffer has just the size that is needed, so that a sanitizer sees any access beyond it. */
static volcodec_status decode(const volcodec_stream *stream) {
    const volcodec_info *info = volcodec_describe(stream);
    if (info->bytes > MAX_SAMPLE_BYTES) return VOLCODEC_TOO_LARGE;
    size_t bytes = (size_t)info->bytes;
    void *samples = malloc(bytes);
    volcodec_status status = volcodec_decode(stream, samples, bytes, NULL);
    free(samples);
    if (status || !info->rank || !bytes) return status;
    size_t axis = bytes / info->item_bytes % info->rank;
    bytes /= (size_t)info->shape[axis];
    samples = malloc(bytes);
    if (volcodec_decode_slices(stream, axis, info->shape[axis] / 2, 1, samples, bytes, NULL)) abort();
    free(samples);
    return status;
}

int main(int count, char **paths) {
    for (int at = 1; at < count; at++) {
        printf("%s ", paths[at]);
        size_t size = 0;
        void *data = fflush(stdout) ? NULL : read_file(paths[at], &size);
        if (!data) return EXIT_FAILURE;
        volcodec_error error;
        volcodec_stream *stream = volcodec_open(data, size, MAX_WORK_BYTES, &error);
        printf("%d\n", (int)(stream ? decode(stream) : error.status));
        volcodec_close(stream);
        free(data);
    }
    return EXIT_SUCCESS;
}
