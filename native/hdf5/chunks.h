#ifndef VC_HDF5_CHUNKS_H
#define VC_HDF5_CHUNKS_H

#include "host.h"
#include "volcodec.h"

/* Decodes a stream of `size` bytes into the dataset's byte order. Returns the samples in memory from HDF5's allocator,
 * and their size in `size`; or NULL, with `error` set. */
void *vc_hdf5_decode_chunk(void *library, filter_values values, const void *data, size_t *size, volcodec_error *error);

#endif
