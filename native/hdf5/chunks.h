#ifndef VC_HDF5_CHUNKS_H
#define VC_HDF5_CHUNKS_H

#include "core/context.h"
#include "host.h"

/* Decodes a stream of `size` bytes into the dataset's byte order. Returns the samples in memory from HDF5's allocator,
 * and their size in `size`; or NULL, with the error in `context`. */
void *vc_hdf5_decode_chunk(vc_context *context, void *library, filter_values values, const void *data, size_t *size);

#endif
