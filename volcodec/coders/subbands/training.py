"""The indices that a block gives in each mode, for training the wavelet coders' tables."""

import numpy as np

from volcodec.coders.subbands import reversible
from volcodec.coders.subbands.centring import centred
from volcodec.coders.subbands.indices import Indices
from volcodec.coders.subbands.lossy import Analysis
from volcodec.common.arrays import Array
from volcodec.common.wire import Writer
from volcodec.entropy import probabilities
from volcodec.options import Options
from volcodec.samples.steps import Block

# A transform along depth, and the share of the indices that are not zero: about 0.3, 1.5 and 1 bit per sample.
LOSSY_MODES = (("wavelet", 0.04), ("wavelet", 0.3), ("none", 0.15))


class TrainingBlock:
    """Transformed once, for all modes of all wavelet coders."""

    def __init__(self, block: Block) -> None:
        self.exact = reversible.write_transform(block, Options(), Writer())
        self._analysis = Analysis(centred(block) / reversible.preview_scale(block.extent), None, Options())

    @property
    def layered(self) -> Indices:
        return self.exact._replace(geometry=self.exact.geometry._replace(layered=True))

    def lossy(self, kind: str, share: float, step_scale: float = 1) -> Indices:
        sizes = np.sort(np.abs(self._analysis.sampled_components(kind)).ravel())
        # Coarse subbands are oversampled, and their coefficients are the larger ones.
        return self._analysis.quantized(kind, step_scale * float(sizes[int(len(sizes) * (1 - share) ** 2)]))[1]


def ideal_bits(name: str, counts: Array, table: Array) -> float:
    """Every table of a wavelet coder holds probabilities of bits."""
    return probabilities.ideal_bits(counts, table)
