/* The public functions, which are all that the shared library exports. */
#pragma GCC visibility push(default)
#include "volcodec.h"
#pragma GCC visibility pop

#include "stream/stream.h"

static const uint64_t DEFAULT_MAX_BYTES = (uint64_t)4 << 30;

static volcodec_status report(const vc_context *context, volcodec_error *error) {
    if (error) *error = context->error;
    return context->error.status;
}

static volcodec_status refuse(const char *reason, volcodec_error *error) {
    vc_context context = {0};
    vc_fail(&context, VOLCODEC_BAD_ARGUMENT, "%s", reason);
    return report(&context, error);
}

volcodec_stream *volcodec_open(const void *data, size_t size, uint64_t max_bytes, volcodec_error *error) {
    if (!data && size) {
        refuse("the data is NULL", error);
        return NULL;
    }
    if (!max_bytes) max_bytes = DEFAULT_MAX_BYTES;
    vc_context context = {.bytes_left = max_bytes};
    volcodec_stream *stream = vc_allocate_zeros(&context, 1, sizeof *stream);
    if (stream && vc_read_container(&context, (vc_bytes){data, size}, stream)) {
        stream->owner = context;
        stream->max_bytes = max_bytes;
    } else {
        vc_release(&context, NULL);
        stream = NULL;
    }
    report(&context, error);
    return stream;
}

void volcodec_close(volcodec_stream *stream) {
    if (!stream) return;
    vc_context owner = stream->owner;
    vc_release(&owner, NULL);
}

const volcodec_info *volcodec_describe(const volcodec_stream *stream) { return stream ? &stream->info : NULL; }

static volcodec_status decode(const volcodec_stream *stream, const vc_box *box, void *out, size_t out_bytes,
                              volcodec_error *error) {
    uint64_t bytes = stream->info.item_bytes;
    for (size_t axis = 0; axis < stream->info.rank; axis++) bytes *= box->stop[axis] - box->start[axis];
    if (bytes > (out ? out_bytes : 0)) return refuse("the buffer is too small for the samples", error);
    vc_context context = {.bytes_left = stream->max_bytes};
    if (bytes) vc_decode_box(&context, stream, box, out);
    return report(&context, error);
}

volcodec_status volcodec_decode(const volcodec_stream *stream, void *out, size_t out_bytes, volcodec_error *error) {
    if (!stream) return refuse("the stream is NULL", error);
    vc_box box = vc_whole_box(&stream->info);
    return decode(stream, &box, out, out_bytes, error);
}

volcodec_status volcodec_decode_slices(const volcodec_stream *stream, size_t axis, uint64_t first, uint64_t count,
                                       void *out, size_t out_bytes, volcodec_error *error) {
    if (!stream) return refuse("the stream is NULL", error);
    const volcodec_info *info = &stream->info;
    if (axis >= info->rank) return refuse("the array has no such axis", error);
    if (first > info->shape[axis] || count > info->shape[axis] - first)
        return refuse("the slices lie outside the array", error);
    vc_box box = vc_whole_box(info);
    box.start[axis] = first;
    box.stop[axis] = first + count;
    return decode(stream, &box, out, out_bytes, error);
}
