/* Finds the header, the index and the parts, and checks their crcs. */
#include "core/deflate.h"
#include "stream/stream.h"

enum {
    FORMAT_VERSION = 1,
    MAGIC_BYTES = 4,
    CRC_BYTES = 4,
    INDEX_SIZE_BYTES = 4,
    MAX_LAYER = 1 << 16,
    SEEDS_PER_UNIT = 4096
};

static bool crc_follows(vc_bytes bytes, uint32_t seed) {
    return vc_crc(seed, bytes) == vc_load(CRC_BYTES, bytes.data + bytes.size, 0);
}

static bool read_index(vc_reader *index, vc_reader *body, volcodec_stream *stream) {
    vc_context *context = index->context;
    uint64_t unit_count = stream->grid.unit_count;
    size_t most_parts = index->rest.size / 2, count = 0; /* each takes two numbers */
    vc_require(context, unit_count <= most_parts, "the index is too short");
    stream->first_parts = vc_allocate_zeros(context, unit_count + 1, sizeof *stream->first_parts);
    stream->parts = vc_allocate(context, most_parts, sizeof *stream->parts);
    for (size_t unit = 0; vc_ok(context) && unit < unit_count; unit++) {
        uint64_t part_count = vc_read_uint(index, most_parts - count);
        vc_require(context, part_count, "a unit has no head");
        for (size_t part = 0; vc_ok(context) && part < part_count; part++) {
            uint64_t size = vc_read_uint(index, UINT64_MAX);
            if (part) vc_read_uint(index, MAX_LAYER);
            stream->parts[count++] = vc_read_raw(body, size, 1);
            if (size) vc_read_raw(body, CRC_BYTES, 1);
        }
        stream->first_parts[unit + 1] = count;
    }
    return vc_finish(index) && vc_require(context, !body->rest.size, "the index does not match the stream's length");
}

bool vc_read_container(vc_context *context, vc_bytes data, volcodec_stream *stream) {
    if (data.size < MAGIC_BYTES || memcmp(data.data, "\x89VOL", MAGIC_BYTES) != 0)
        return vc_fail(context, VOLCODEC_CORRUPT, "this is not a volcodec stream, or its start is damaged");
    vc_reader body = {context, {data.data + MAGIC_BYTES, data.size - MAGIC_BYTES}};
    uint64_t version = vc_read_uint(&body, UINT64_MAX);
    vc_require(context, version, "the format version is 0");
    if (version > FORMAT_VERSION)
        return vc_fail(context, VOLCODEC_UNSUPPORTED,
                       "the stream has format %llu, and this library reads up to %d; upgrade it",
                       (unsigned long long)version, FORMAT_VERSION);
    vc_reader header = {context, vc_read_blob(&body)};
    vc_bytes start = {data.data, data.size - body.rest.size};
    vc_read_raw(&body, CRC_BYTES, 1);
    if (!vc_ok(context) || !vc_require(context, crc_follows(start, 0), "the header fails its checksum") ||
        !vc_read_header(&header, stream))
        return false;

    const char *fault = "it is cut short, or its index fails its checksum";
    if (!vc_require(context, body.rest.size >= INDEX_SIZE_BYTES + CRC_BYTES, fault)) return false;
    body.rest.size -= INDEX_SIZE_BYTES + CRC_BYTES;
    size_t index_size = (size_t)vc_load(INDEX_SIZE_BYTES, body.rest.data + body.rest.size, 0);
    if (!vc_require(context, index_size <= body.rest.size, fault)) return false;
    body.rest.size -= index_size;
    vc_reader index = {context, {body.rest.data + body.rest.size, index_size}};
    vc_bytes checked = {index.rest.data, index_size + INDEX_SIZE_BYTES};
    return vc_require(context, crc_follows(checked, vc_crc(0, start)), fault) && read_index(&index, &body, stream);
}

vc_bytes vc_next_part(vc_unit *unit) {
    const size_t *firsts = unit->stream->first_parts + unit->number;
    if (!vc_require(unit->context, unit->next_part < firsts[1] - firsts[0], "a unit lacks a part"))
        return (vc_bytes){0};
    vc_bytes part = unit->stream->parts[firsts[0] + unit->next_part];
    uint32_t seed = (uint32_t)(SEEDS_PER_UNIT * unit->number + unit->next_part++);
    if (!vc_require(unit->context, !part.size || crc_follows(part, seed), "a part fails its checksum")) part.size = 0;
    return part;
}
