"""The `serial` coder: code-blocks under the MQ coder, with the papers' scanning orders and probability models.

It follows Aulí-Llinàs and Marcellin's "Scanning Order Strategies for Bitplane Image Coding" and
"Stationary Probability Model for Microscopic Parallelism in JPEG2000", and the PCLUT paper.
"""

from volcodec.coders.serial.blocks import count_indices, decode, decode_approximate, encode, encode_indices
from volcodec.coders.serial.tables import build_table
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
]
