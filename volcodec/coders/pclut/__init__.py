"""The `pclut` coder: a wavelet, then bitplanes coded in 16 lanes from trained tables.

It follows Aulí-Llinàs et al., "Lossy-to-Lossless 3D Image Coding through Prior Coefficient Lookup
Tables" (the PCLUT paper), with the stationary tables of Aulí-Llinàs and Marcellin for key slices.
"""

from volcodec.coders.pclut.blocks import count_indices, decode, decode_approximate, encode, encode_indices, sampled_bits
from volcodec.coders.pclut.tables import build_table
from volcodec.coders.subbands.training import ideal_bits
from volcodec.samples.steps import Taste
from volcodec.transform.wavelet import REVERSIBLE_SAMPLE_BITS

TASTE = Taste(REVERSIBLE_SAMPLE_BITS)

__all__ = [
    "TASTE",
    "build_table",
    "count_indices",
    "decode",
    "decode_approximate",
    "encode",
    "encode_indices",
    "ideal_bits",
    "sampled_bits",
]
