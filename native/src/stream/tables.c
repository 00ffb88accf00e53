/* "Table references" of docs/format.md. */
#include "core/inflated.h"
#include "stream/builtin.h"
#include "stream/stream.h"

static vc_bytes header_table(const volcodec_stream *stream, const char *name) {
    for (size_t each = stream->table_count; each--;) {
        const vc_named_table *entry = &stream->tables[each];
        if (entry->name.size == strlen(name) && !memcmp(entry->name.data, name, entry->name.size)) return entry->table;
    }
    return (vc_bytes){0};
}

static vc_bytes builtin_table(vc_context *context, vc_bytes id, const char *name) {
    bool is_known = false;
    for (size_t each = 0; id.size == VC_PROFILE_ID_BYTES && each < vc_builtin_table_count; each++) {
        const vc_builtin_table *entry = &vc_builtin_tables[each];
        if (memcmp(entry->profile_id, id.data, id.size) != 0) continue;
        if (!strcmp(entry->name, name)) return vc_inflate_exactly(context, entry->deflated, entry->size);
        is_known = true;
    }
    if (!is_known)
        vc_fail(context, VOLCODEC_UNSUPPORTED,
                "the stream uses a built-in profile that this library lacks; upgrade it");
    return (vc_bytes){0};
}

bool vc_read_tables(vc_unit *unit, size_t count, const char *const names[], const size_t sizes[], vc_bytes tables[]) {
    vc_context *context = unit->context;
    vc_bytes reference = vc_read_raw(&unit->head, vc_read_uint(&unit->head, VC_PROFILE_ID_BYTES), 1);
    bool is_in_block = reference.size == 1 && !reference.data[0];
    for (size_t each = 0; each < count; each++) {
        if (!is_in_block)
            tables[each] = reference.size ? builtin_table(context, reference, names[each])
                                          : header_table(unit->stream, names[each]);
        else
            tables[each] =
                sizes[each] ? vc_inflate_exactly(context, vc_read_blob(&unit->head), sizes[each]) : (vc_bytes){0};
        vc_require(context, tables[each].data, "a table is missing");
        vc_require(context, !sizes[each] || tables[each].size == sizes[each], "a table has the wrong size");
    }
    return vc_ok(context);
}
