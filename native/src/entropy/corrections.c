#include "entropy/corrections.h"

#include <string.h>

#include "entropy/adaptive.h"

enum { SEGMENT = 16, MAX_CORRECTION = 127, FLAG_CONTEXTS = 16, NEIGHBOURHOODS = 81, SIZE_CONTEXTS = 8, HAS_SHOWN = 5 };

typedef struct {
    vc_adaptive coder;
    vc_model flags[FLAG_CONTEXTS], parents[NEIGHBOURHOODS], samples[NEIGHBOURHOODS][HAS_SHOWN + 1];
    vc_model signs[NEIGHBOURHOODS], sizes[SIZE_CONTEXTS];
} decoder;

/* The slice that is being decoded and the one before it, each with a margin of zeros all round. */
typedef struct {
    int8_t *own, *prior;
    size_t pitch, size;
} slice_pair;

static slice_pair new_pair(vc_context *context, size_t rows, size_t cols) {
    int8_t *both = vc_allocate_zeros(context, 2 * (uint64_t)(rows + 2), cols + 2);
    size_t size = (rows + 2) * (cols + 2);
    return (slice_pair){both, both ? both + size : NULL, cols + 2, size};
}

static void start_slice(slice_pair *pair) {
    int8_t *spare = pair->prior;
    pair->prior = pair->own;
    pair->own = memset(spare, 0, pair->size);
}

static size_t place_of(const slice_pair *pair, size_t y, size_t x) { return (y + 1) * pair->pitch + x + 1; }

static int sign_of(int value) { return (value > 0) - (value < 0); }

static int neighbourhood(const slice_pair *stack, size_t at) {
    const int8_t *own = stack->own, *prior = stack->prior;
    size_t above = at - stack->pitch, below = at + stack->pitch;
    int far = sign_of(own[above - 1]) + sign_of(own[above + 1]) + sign_of(prior[at + 1]) + sign_of(prior[below]);
    return sign_of(own[at - 1]) + 3 * sign_of(own[above]) + 9 * sign_of(prior[at]) + 27 * sign_of(far) +
           NEIGHBOURHOODS / 2;
}

static bool decode_flag(decoder *state, const slice_pair *flags, size_t at) {
    int context = flags->own[at - 1] + 2 * flags->own[at - flags->pitch] + 4 * flags->prior[at] +
                  8 * flags->prior[at + flags->pitch];
    flags->own[at] = (int8_t)vc_bit(&state->coder, &state->flags[context]);
    return flags->own[at];
}

static int decode_size(decoder *state) {
    int size = 1;
    while (size < MAX_CORRECTION &&
           vc_bit(&state->coder, &state->sizes[(size < SIZE_CONTEXTS ? size : SIZE_CONTEXTS) - 1]))
        size++;
    return size;
}

static void decode_segment(decoder *state, const slice_pair *stack, size_t at, size_t width) {
    bool has_shown = false;
    for (size_t following = width; following--; at++) {
        int near = neighbourhood(stack, at);
        int phase = has_shown ? HAS_SHOWN : (following >= 1) + (following >= 2) + (following >= 4) + (following >= 8);
        if (!vc_bit_with_parent(&state->coder, &state->samples[near][phase], &state->parents[near])) continue;
        int is_negative = vc_bit(&state->coder, &state->signs[near]), size = decode_size(state);
        stack->own[at] = (int8_t)(is_negative ? -size : size);
        has_shown = true;
    }
}

bool vc_add_corrections(vc_context *context, vc_bytes coded, vc_shape shape, float step, float *values) {
    slice_pair stack = new_pair(context, shape.rows, shape.cols);
    slice_pair flags = new_pair(context, shape.rows, (shape.cols + SEGMENT - 1) / SEGMENT);
    if (!stack.own || !flags.own) return false;
    decoder state = {.coder = vc_adaptive_start(coded)};
    for (size_t z = 0; z < shape.slices; z++) {
        start_slice(&stack);
        start_slice(&flags);
        for (size_t y = 0; y < shape.rows; y++, values += shape.cols) {
            size_t first = place_of(&stack, y, 0);
            for (size_t x = 0; x < shape.cols; x += SEGMENT)
                if (decode_flag(&state, &flags, place_of(&flags, y, x / SEGMENT)))
                    decode_segment(&state, &stack, first + x, shape.cols - x < SEGMENT ? shape.cols - x : SEGMENT);
            for (size_t x = 0; x < shape.cols; x++) values[x] += (float)stack.own[first + x] * step;
        }
    }
    return true;
}
