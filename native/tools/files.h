#ifndef VC_FILES_H
#define VC_FILES_H

#include <stddef.h>

/* A whole file or pipe, in memory of just its size that the caller frees; or NULL, with `errno` set. */
void *read_file(const char *path, size_t *size);

#endif
