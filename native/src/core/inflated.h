/* The fields of docs/format.md that hold DEFLATE. After a failure, each gives NULL as its data. */
#ifndef VC_INFLATED_H
#define VC_INFLATED_H

#include "core/fields.h"

/* Data that must inflate to just this size. */
vc_bytes vc_inflate_exactly(vc_context *context, vc_bytes deflated, uint64_t size);

/* Data of a size that is not known. A zero byte follows the result. */
vc_bytes vc_inflate_at_most(vc_context *context, vc_bytes deflated, size_t most);

/* The field `packed T[count]`. */
void *vc_read_packed(vc_reader *reader, size_t count, size_t item_bytes);

#endif
