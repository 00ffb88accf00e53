/* "Layers" of docs/format.md. Activations have 7 bits, so that no CPU's multiply-add of bytes can saturate. */
#ifndef VC_DIRECT_NETWORK_H
#define VC_DIRECT_NETWORK_H

#include "core/fields.h"
#include "lanes/lanes.h"

enum { VC_MAX_INPUT_QUADS = 16, VC_MAX_HIDDEN_LAYERS = 4 };

typedef struct {
    int quads, outputs;
    int32_t *code; /* for each bundle of outputs: its biases, and then its weights for each quad of inputs */
} vc_layer;

typedef struct {
    bool is_spectral;
    int hidden_layers;
    vc_layer layers[VC_MAX_HIDDEN_LAYERS + 1];
} vc_network;

bool vc_read_network(vc_context *context, vc_bytes table, vc_network *network);

void vc_run_network(const vc_network *network, const vc_ints inputs[], vc_ints last_sums[2]);

#endif
