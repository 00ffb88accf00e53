#include "chunks.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "core/fields.h"
#include "stream/stream.h"

enum { LAYOUT_VERSION = 1, MAX_DTYPE_LENGTH = 4, WORK_BYTES_PER_SAMPLE = 128, SHAPE_TEXT_BYTES = 80 };
static const uint64_t MAX_SAMPLES = UINT64_C(1) << 48, LEAST_WORK_BYTES = UINT64_C(4) << 30;

/* What the filter's values say of every chunk. */
typedef struct {
    char dtype[MAX_DTYPE_LENGTH + 1];
    size_t rank;
    uint64_t shape[MAX_RANK], samples;
} chunk_layout;

/* Empty if HDF5 did not ask the filter about the dataset. */
static vc_bytes chunk_fields(vc_context *context, filter_values values) {
    unsigned any_bits = 0;
    for (size_t at = 0; at < values.count; at++) any_bits |= values.words[at];
    if (!any_bits) return (vc_bytes){0};
    vc_reader fields = {context, {(const uint8_t *)values.words, values.count * sizeof *values.words}};
    if (vc_read_uint(&fields, UINT64_MAX) != LAYOUT_VERSION)
        vc_fail(context, VOLCODEC_UNSUPPORTED,
                "the filter's values are not this volcodec's; take them from HDF5Filter, or upgrade");
    vc_read_blob(&fields); /* the options, which only writers need */
    return vc_read_blob(&fields);
}

/* The kind and size are checked later, against the stream's. */
static bool names_a_number(vc_bytes name) {
    if (name.size < 3 || name.size > MAX_DTYPE_LENGTH || memchr(name.data, 0, name.size)) return false;
    bool has_order = name.data[0] == '<' || name.data[0] == '>', is_one_byte = name.size == 3 && name.data[2] == '1';
    return strchr("biufc", name.data[1]) && (is_one_byte ? name.data[0] == '|' : has_order);
}

static bool read_layout(vc_context *context, filter_values values, chunk_layout *layout) {
    vc_reader fields = {context, chunk_fields(context, values)};
    if (!fields.rest.size)
        return vc_fail(context, VOLCODEC_UNSUPPORTED,
                       "the dataset has a variable-length type such as strings, or was made without the filter; "
                       "use gzip for it");
    vc_bytes name = vc_read_blob(&fields);
    if (!vc_require(context, names_a_number(name), "the filter's values name no dtype")) return false;
    *layout = (chunk_layout){.rank = (size_t)vc_read_uint(&fields, MAX_RANK), .samples = 1};
    memcpy(layout->dtype, name.data, name.size);
    for (size_t axis = 0; axis < layout->rank; axis++) {
        uint64_t side = layout->shape[axis] = vc_read_uint(&fields, UINT64_C(1) << 32);
        if (!vc_require(context, side && side <= MAX_SAMPLES / layout->samples, "the filter's values name no shape"))
            return false;
        layout->samples *= side;
    }
    return vc_ok(context);
}

static const char *shape_text(const uint64_t *shape, size_t rank, char text[SHAPE_TEXT_BYTES]) {
    text[0] = '\0';
    for (size_t axis = 0; axis < rank; axis++) {
        size_t used = strlen(text);
        (void)snprintf(text + used, SHAPE_TEXT_BYTES - used, "%s%" PRIu64, axis ? ", " : "", shape[axis]);
    }
    return text;
}

/* The stream may hold the chunk as one row, and in either byte order. */
static bool check_stream(vc_context *context, const chunk_layout *layout, const volcodec_info *info) {
    bool is_flat = info->rank == 1 && info->shape[0] == layout->samples;
    bool has_shape = info->rank == layout->rank && !memcmp(info->shape, layout->shape, info->rank * sizeof(uint64_t));
    if ((is_flat || has_shape) && !strcmp(info->dtype + 1, layout->dtype + 1)) return true;
    char found[SHAPE_TEXT_BYTES], wanted[SHAPE_TEXT_BYTES];
    return vc_fail(context, VOLCODEC_CORRUPT, "a chunk holds (%s) %s, not (%s) %s",
                   shape_text(info->shape, info->rank, found), info->dtype,
                   shape_text(layout->shape, layout->rank, wanted), layout->dtype);
}

static void swap_bytes(uint8_t *numbers, size_t size, size_t number_bytes) {
    for (uint8_t *number = numbers; number < numbers + size; number += number_bytes) {
        for (size_t low = 0, high = number_bytes - 1; low < high; low++, high--) {
            uint8_t kept = number[low];
            number[low] = number[high];
            number[high] = kept;
        }
    }
}

static void *decode(vc_context *context, void *library, const chunk_layout *layout, const volcodec_stream *stream) {
    const volcodec_info *info = volcodec_describe(stream);
    if (!check_stream(context, layout, info)) return NULL;
    size_t size = (size_t)info->bytes;
    void *samples = size == info->bytes ? vc_hdf5_allocate(library, size) : NULL;
    if (!samples) {
        vc_fail(context, VOLCODEC_TOO_LARGE, "there is not enough memory for a chunk; free some");
        return NULL;
    }
    vc_box whole = vc_whole_box(info);
    if (!vc_decode_box(context, stream, &whole, samples)) {
        vc_hdf5_free(library, samples);
        return NULL;
    }
    if (layout->dtype[0] == '>') swap_bytes(samples, size, info->item_bytes / (layout->dtype[1] == 'c' ? 2 : 1));
    return samples;
}

void *vc_hdf5_decode_chunk(vc_context *context, void *library, filter_values values, const void *data, size_t *size) {
    chunk_layout layout = {0};
    if (!read_layout(context, values, &layout)) return NULL;
    context->bytes_left = LEAST_WORK_BYTES + WORK_BYTES_PER_SAMPLE * layout.samples;
    volcodec_stream *stream = volcodec_open(data, *size, context->bytes_left, &context->error);
    void *samples = stream ? decode(context, library, &layout, stream) : NULL;
    if (samples) *size = (size_t)volcodec_describe(stream)->bytes;
    volcodec_close(stream);
    return samples;
}
