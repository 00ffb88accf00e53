"""The `direct` coder: the prior slices give each sample a prediction and a scale, and a trained table codes it.

Coding every bitplane of a sample from its priors is, by the chain rule, coding the sample once from
the same distribution. That takes one symbol where `pclut` takes about seven, which leaves time for a
better prediction.
"""

from volcodec.coders.direct.blocks import count, decode, encode
from volcodec.coders.direct.tables import build_table, ideal_bits
from volcodec.coders.direct.tokens import SAMPLE_BITS
from volcodec.samples.steps import Taste

TASTE = Taste(SAMPLE_BITS, skips_holes=True)

__all__ = ["TASTE", "build_table", "count", "decode", "encode", "ideal_bits"]
