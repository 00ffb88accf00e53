/* An HDF5 filter plugin that is only a bridge: it hands each chunk to hdf5_worker.py, in a Python
 * process that it starts on first use. `volcodec hdf5-plugin` compiles it, defining VOLCODEC_PYTHON
 * and VOLCODEC_FILTER_ID.
 *
 * It uses no HDF5 header and links to no HDF5 library. One process can hold several copies of HDF5
 * (the h5py and netCDF4 wheels each bundle one), so each callback finds the copy that called it. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

extern char **environ;
typedef int64_t hid_t; /* HDF5 1.10 and later */

enum { ENCODE, DECODE, DESCRIBE };
enum { MAX_WORDS = 16, MAX_RANK = 32, OPTIONAL_FLAG = 1, REVERSE_FLAG = 0x100, USER_FILL_VALUE = 2 };
enum { INTEGER = 0, FLOAT = 1, COMPOUND = 6, ENUM = 8, COMPLEX = 11 };

/* `Dataset` in hdf5_filter.py */
struct dataset {
    uint64_t type_class, size, is_signed, is_big_endian, exponent_bias, earlier_filters, has_fill_value;
    unsigned char fill_value[16];
    uint64_t chunk[MAX_RANK];
};

/* Calls the HDF5 function `name`, which returns `type`, in `library`. */
#define H5(type, name, parameters) ((type(*) parameters)dlsym(library, #name))

static void *library_at(void *return_address) {
    Dl_info info;
    void *library = dladdr(return_address, &info) ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    if (!library) library = dlopen(NULL, RTLD_LAZY); /* HDF5 is linked into the program itself */
    if (library && dlsym(library, "H5allocate_memory")) return library;
    fprintf(stderr, "volcodec: this program does not export HDF5's functions; link it to a shared libhdf5\n");
    return NULL;
}

static void report(void *library, const char *message) {
    hid_t *class = dlsym(library, "H5E_ERR_CLS_g"), *major = dlsym(library, "H5E_PLINE_g");
    hid_t *minor = dlsym(library, "H5E_CALLBACK_g");
    fprintf(stderr, "volcodec: %s\n", message); /* most programs hide HDF5's error stack */
    if (class && major && minor)
        H5(int, H5Epush2, (hid_t, const char *, const char *, unsigned, hid_t, hid_t, hid_t, const char *, ...))
        (0, "", "volcodec", 0, *class, *major, *minor, "volcodec: %s", message);
}

/* The worker */

static pthread_mutex_t worker_lock = PTHREAD_MUTEX_INITIALIZER;
static int worker_socket = -1;
static pid_t worker_pid, worker_parent;

/* Closing the socket ends the worker. After a fork the worker is the parent's, and is left to it. */
__attribute__((destructor)) static void stop_worker(void) {
    if (worker_socket < 0) return;
    if (worker_parent == getpid()) shutdown(worker_socket, SHUT_RDWR);
    close(worker_socket);
    if (worker_parent == getpid()) waitpid(worker_pid, NULL, 0);
    worker_socket = -1;
}

static int start_worker(void) {
    char *arguments[] = {VOLCODEC_PYTHON, "-P", "-m", "volcodec.numcodecs_plugin.hdf5_worker", NULL};
    posix_spawn_file_actions_t actions;
    int ends[2], failed;
    if (worker_socket >= 0 && worker_parent == getpid()) return 1;
    stop_worker();
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) return 0;
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], 0);
    posix_spawn_file_actions_adddup2(&actions, 2, 1); /* the host's standard output may be its data */
    failed = posix_spawn(&worker_pid, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (failed) close(ends[0]);
    worker_socket = failed ? -1 : ends[0];
    worker_parent = getpid();
    return !failed;
}

static int transfer(void *data, size_t size, int sending) {
    for (char *next = data; size;) {
        ssize_t moved = sending ? send(worker_socket, next, size, MSG_NOSIGNAL) : recv(worker_socket, next, size, 0);
        if (moved < 0 && errno == EINTR) continue;
        if (moved <= 0) return 0;
        next += moved, size -= (size_t)moved;
    }
    return 1;
}

/* Returns the reply in memory from HDF5's allocator, and its size in `size`; or reports why not and returns NULL. */
static void *ask(void *library, int operation, const unsigned *words, size_t word_count, void *payload, size_t *size) {
    uint64_t request[3] = {operation, word_count, *size}, reply[2] = {0, 0};
    char *result = NULL;
    pthread_mutex_lock(&worker_lock);
    int answered = start_worker() && transfer(request, sizeof request, 1) &&
                   transfer((void *)words, word_count * sizeof *words, 1) && transfer(payload, *size, 1) &&
                   transfer(reply, sizeof reply, 0) &&
                   (result = H5(void *, H5allocate_memory, (size_t, int))(reply[1] + 1, 0)) &&
                   transfer(result, reply[1], 0);
    if (!answered) stop_worker();
    pthread_mutex_unlock(&worker_lock);
    *size = reply[1];
    if (answered && !reply[0]) return result;
    if (answered) result[reply[1]] = '\0';
    report(library, answered ? result : "no answer from " VOLCODEC_PYTHON "; run `volcodec hdf5-plugin` again");
    H5(int, H5free_memory, (void *))(result);
    return NULL;
}

/* The callbacks */

static void describe_type(void *library, hid_t type, struct dataset *dataset) {
    int (*class_of)(hid_t) = H5(int, H5Tget_class, (hid_t));
    hid_t (*member)(hid_t, unsigned) = H5(hid_t, H5Tget_member_type, (hid_t, unsigned));
    int (*release)(hid_t) = H5(int, H5Tclose, (hid_t));
    hid_t part = type;
    dataset->type_class = class_of(type);
    dataset->size = H5(size_t, H5Tget_size, (hid_t))(type);
    if (class_of(type) == ENUM || class_of(type) == COMPLEX) part = H5(hid_t, H5Tget_super, (hid_t))(type);
    if (class_of(type) == COMPOUND && H5(int, H5Tget_nmembers, (hid_t))(type) == 2) {
        hid_t first = member(type, 0), second = member(type, 1);
        if (H5(int, H5Tequal, (hid_t, hid_t))(first, second) > 0) part = first;
        else release(first);
        release(second);
    }
    if (class_of(part) == INTEGER) dataset->is_signed = H5(int, H5Tget_sign, (hid_t))(part);
    if (class_of(part) == FLOAT) dataset->exponent_bias = H5(size_t, H5Tget_ebias, (hid_t))(part);
    if (class_of(part) <= FLOAT) dataset->is_big_endian = H5(int, H5Tget_order, (hid_t))(part) == 1;
    if (part != type) release(part);
}

static int set_local(hid_t plist, hid_t type, hid_t space) {
    void *library = library_at(__builtin_return_address(0));
    struct dataset dataset = {0};
    unsigned flags, words[MAX_WORDS], *described;
    size_t word_count = MAX_WORDS, no_words = 0, size;
    int rank, fill_state = 0, status;
    (void)space;
    if (!library) return -1;
    describe_type(library, type, &dataset);
    rank = H5(int, H5Pget_chunk, (hid_t, int, uint64_t *))(plist, MAX_RANK, dataset.chunk);
    dataset.earlier_filters = VOLCODEC_FILTER_ID !=
        H5(int, H5Pget_filter2, (hid_t, unsigned, unsigned *, size_t *, unsigned *, size_t, char *, unsigned *))
        (plist, 0, &flags, &no_words, NULL, 0, NULL, NULL);
    status = H5(int, H5Pget_filter_by_id2, (hid_t, int, unsigned *, size_t *, unsigned *, size_t, char *, unsigned *))
        (plist, VOLCODEC_FILTER_ID, &flags, &word_count, words, 0, NULL, NULL);
    H5(int, H5Pfill_value_defined, (hid_t, int *))(plist, &fill_state);
    if (fill_state == USER_FILL_VALUE && dataset.size <= sizeof dataset.fill_value)
        dataset.has_fill_value = H5(int, H5Pget_fill_value, (hid_t, hid_t, void *))(plist, type, dataset.fill_value) >= 0;
    if (rank < 0 || status < 0 || word_count > MAX_WORDS) {
        report(library, "the dataset is not chunked, or the filter has more than 16 values");
        return -1;
    }
    size = sizeof dataset - (MAX_RANK - rank) * sizeof *dataset.chunk;
    if (!(described = ask(library, DESCRIBE, words, word_count, &dataset, &size))) return -1;
    flags &= ~OPTIONAL_FLAG; /* or a program without the filter would store raw chunks in silence */
    status = H5(int, H5Pmodify_filter, (hid_t, int, unsigned, size_t, const unsigned *))
        (plist, VOLCODEC_FILTER_ID, flags, size / sizeof *described, described);
    H5(int, H5free_memory, (void *))(described);
    return status;
}

static size_t filter(unsigned flags, size_t word_count, const unsigned *words, size_t size, size_t *capacity, void **buffer) {
    void *library = library_at(__builtin_return_address(0));
    void *result = library ? ask(library, flags & REVERSE_FLAG ? DECODE : ENCODE, words, word_count, *buffer, &size) : NULL;
    if (!result) {
        if (!(flags & REVERSE_FLAG))
            fprintf(stderr, "volcodec: a chunk is not %s\n", flags & OPTIONAL_FLAG ? "compressed" : "written");
        return 0;
    }
    H5(int, H5free_memory, (void *))(*buffer);
    *buffer = result;
    return *capacity = size;
}

/* H5Z_class2_t */
static const struct {
    int version, id;
    unsigned encoder_present, decoder_present;
    const char *name;
    int (*can_apply)(hid_t, hid_t, hid_t);
    int (*set_local)(hid_t, hid_t, hid_t);
    size_t (*filter)(unsigned, size_t, const unsigned *, size_t, size_t *, void **);
} filter_class = {1, VOLCODEC_FILTER_ID, 1, 1, "volcodec", NULL, set_local, filter};

int H5PLget_plugin_type(void) { return 0; /* H5PL_TYPE_FILTER */ }
const void *H5PLget_plugin_info(void) { return &filter_class; }
