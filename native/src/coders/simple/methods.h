/* The methods of "The simple coder" of docs/format.md. Their values are not yet clamped to the span. */
#ifndef VC_SIMPLE_METHODS_H
#define VC_SIMPLE_METHODS_H

#include "coders/coders.h"

bool vc_decode_labels(vc_unit *unit, vc_shape shape, int depth, int32_t *samples);
bool vc_decode_bitplanes(vc_unit *unit, const vc_extent *extent, int depth, bool is_colour, int32_t *samples);

#endif
