#include "coders/direct/wavefront.h"

bool vc_plan_wavefront(vc_context *context, vc_shape shape, int left, int right, int below, vc_wavefront *front) {
    int64_t rows = (int64_t)shape.rows, cols = (int64_t)shape.cols, width = (cols + VC_LANES - 1) / VC_LANES;
    if (width <= VC_REACH) width = VC_REACH + 1; /* so that the lane to the right is far enough ahead */
    int64_t lanes = (cols + width - 1) / width, sweeps = rows + lanes + below;
    int64_t pitch = (left + width + right) * VC_LANES, plane = (VC_REACH + sweeps + below + 1) * pitch;
    if (plane > (int64_t)(PTRDIFF_MAX / sizeof(int32_t)))
        return vc_fail(context, VOLCODEC_TOO_LARGE, "a slice is too large for this machine's addresses");
    *front =
        (vc_wavefront){rows, cols, width, lanes, sweeps, left, right, pitch, VC_REACH * pitch + left * VC_LANES, plane};
    return true;
}

vc_ring vc_new_ring(vc_context *context, const vc_wavefront *front, int planes, int32_t value) {
    vc_ring ring = {vc_allocate(context, (uint64_t)planes * (uint64_t)front->plane, sizeof(int32_t)), (size_t)planes};
    if (ring.items) vc_fill(ring.items, planes * front->plane, value);
    return ring;
}
