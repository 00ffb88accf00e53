/* The tables of the built-in profiles. generate_profiles.py defines them. */
#ifndef VC_BUILTIN_H
#define VC_BUILTIN_H

#include "core/fields.h"

enum { VC_PROFILE_ID_BYTES = 4 };

typedef struct {
    uint8_t profile_id[VC_PROFILE_ID_BYTES];
    const char *name;
    vc_bytes deflated;
    size_t size;
} vc_builtin_table;

extern const vc_builtin_table vc_builtin_tables[];
extern const size_t vc_builtin_table_count;

#endif
