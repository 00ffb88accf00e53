#include "coders/direct/network.h"

enum { MAX_WIDTH = 128, WIDTH_STEP = 16, LAST_OUTPUTS = 2 };
enum { BUNDLE = VC_PARTS == 1 ? 16 : 8 }; /* outputs whose sums fit the registers together */

static bool read_layer(vc_reader *fields, vc_layer *layer) {
    int quads = layer->quads, bundle = layer->outputs < BUNDLE ? layer->outputs : BUNDLE;
    if (!vc_require(fields->context, quads && bundle, "a network has an empty layer")) return false;
    vc_bytes weights = vc_read_raw(fields, (uint64_t)(quads * layer->outputs), sizeof(int32_t));
    layer->code = vc_allocate(fields->context, (uint64_t)((quads + 1) * layer->outputs), sizeof(int32_t));
    if (!layer->code) return false;
    for (int output = 0; output < layer->outputs; output++) {
        int32_t *code = layer->code + output / bundle * bundle * (quads + 1) + output % bundle;
        code[0] = (int32_t)vc_read_sint(fields, 1 << 30);
        for (int quad = 0; quad < quads; quad++)
            memcpy(code + (quad + 1) * bundle, weights.data + 4 * (output * quads + quad), sizeof *code);
    }
    return true;
}

bool vc_read_network(vc_context *context, vc_bytes table, vc_network *network) {
    vc_reader fields = {context, table};
    network->is_spectral = vc_read_uint(&fields, 1);
    network->layers[0].quads = (int)vc_read_uint(&fields, VC_MAX_INPUT_QUADS);
    network->hidden_layers = (int)vc_read_uint(&fields, VC_MAX_HIDDEN_LAYERS);
    if (!vc_require(context, network->hidden_layers, "a network has no hidden layer")) return false;
    for (int layer = 0; layer < network->hidden_layers; layer++) {
        network->layers[layer].outputs = WIDTH_STEP * (int)vc_read_uint(&fields, MAX_WIDTH / WIDTH_STEP);
        network->layers[layer + 1].quads = network->layers[layer].outputs / 4;
    }
    network->layers[network->hidden_layers].outputs = LAST_OUTPUTS;
    for (int layer = 0; layer <= network->hidden_layers; layer++)
        if (!read_layer(&fields, &network->layers[layer])) return false;
    return vc_finish(&fields);
}

VC_INLINE void sum_bundle(const int32_t *code, const vc_ints inputs[], int quads, int count, vc_ints sums[]) {
    VC_UNROLLED
    for (int each = 0; each < count; each++) sums[each] = vc_splat(code[each]);
    for (int quad = 0; quad < quads; quad++) {
        code += count;
        VC_UNROLLED
        for (int each = 0; each < count; each++)
            sums[each] = vc_add_byte_products(sums[each], inputs[quad], code[each]);
    }
}

void vc_run_network(const vc_network *network, const vc_ints inputs[], vc_ints last_sums[2]) {
    vc_ints units[2][MAX_WIDTH / 4], sums[BUNDLE];
    const vc_layer *layer = network->layers;
    for (int number = 0; number < network->hidden_layers; number++, layer++) {
        vc_ints *outputs = units[number % 2];
        for (int first = 0; first < layer->outputs; first += BUNDLE) {
            sum_bundle(layer->code + first * (layer->quads + 1), inputs, layer->quads, BUNDLE, sums);
            VC_UNROLLED
            for (int at = 0; at < BUNDLE; at += 4)
                *outputs++ = vc_quad(sums[at] >> 6, sums[at + 1] >> 6, sums[at + 2] >> 6, sums[at + 3] >> 6);
        }
        inputs = units[number % 2];
    }
    sum_bundle(layer->code, inputs, layer->quads, LAST_OUTPUTS, sums);
    last_sums[0] = sums[0];
    last_sums[1] = sums[1];
}
