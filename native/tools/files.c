#include "files.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static void *resized(void *data, size_t size) {
    void *moved = realloc(data, size ? size : 1);
    if (!moved) free(data);
    return moved;
}

void *read_file(const char *path, size_t *size) {
    FILE *file = fopen(path, "rb");
    if (!file) return NULL;
    char *data = NULL;
    *size = 0;
    for (size_t room = 1 << 16; (data = resized(data, room)); room *= 2) {
        *size += fread(data + *size, 1, room - *size, file);
        if (*size < room) break;
    }
    int failure = !data || ferror(file) ? errno : 0;
    (void)fclose(file);
    if (!failure) return resized(data, *size);
    free(data);
    errno = failure;
    return NULL;
}
