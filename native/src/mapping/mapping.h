/* "Sample mapping" of docs/format.md. */
#ifndef VC_MAPPING_H
#define VC_MAPPING_H

#include "coders/coders.h"
#include "mapping/dtype.h"

/* Reads a unit's head from its start, and writes its stack to `out`, which needs no alignment. */
bool vc_decode_stack(vc_unit *unit, vc_shape shape, vc_dtype dtype, void *out);

#endif
