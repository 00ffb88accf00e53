"""The indices that a block gives in each mode, for training a wavelet coder's tables."""

from collections.abc import Iterator

import numpy as np

from volcodec.coders.subbands import reversible
from volcodec.coders.subbands.centring import centred
from volcodec.coders.subbands.indices import Indices
from volcodec.coders.subbands.lossy import Analysis
from volcodec.common.wire import Writer
from volcodec.options import Options
from volcodec.samples.steps import Block

# A transform along depth, and the share of the indices that are not zero: about 0.3, 1.5 and 1 bit per sample
LOSSY_MODES = (("wavelet", 0.04), ("wavelet", 0.3), ("none", 0.15))


def training_indices(block: Block, step_scale: float = 1) -> Iterator[tuple[Indices, bool]]:
    """Each with whether it was transformed along depth. No KLT: it would make profiles differ between CPUs."""
    for progressive in (False, True):
        yield reversible.write_transform(block, Options(progressive=progressive), Writer()), False
    analysis = Analysis(
        centred(block) / np.float32(1 << (block.extent.high - block.extent.low).bit_length()), None, Options()
    )
    for kind, share in LOSSY_MODES:
        sizes = np.sort(np.abs(analysis.sampled_components(kind)).ravel())
        # Coarse subbands are oversampled, and their coefficients are the larger ones.
        yield analysis.quantized(kind, step_scale * float(sizes[int(len(sizes) * (1 - share) ** 2)]))[1], kind != "none"
