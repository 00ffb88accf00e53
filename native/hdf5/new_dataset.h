#ifndef VC_HDF5_NEW_DATASET_H
#define VC_HDF5_NEW_DATASET_H

#include "host.h"

/* Has Python check a new dataset and put its type and chunk shape in the filter's values. Negative on failure. */
int vc_hdf5_prepare_dataset(void *library, hid_t plist, hid_t type);

#endif
