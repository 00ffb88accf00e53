"""The `simple` coder: the samples' own values under an adaptive coder, for masks, labels and palettes.

It follows Kikuchi, Abe and Muramatsu's "Simple Bitplane Coding and Its Application to
Multi-Functional Image Compression", and adds the slice before as context and a model for labels.
"""

from volcodec.coders.simple.blocks import decode, encode
from volcodec.samples.steps import Taste

TASTE = Taste(sample_bits=16, wants_padding_masked=False)

__all__ = ["TASTE", "decode", "encode"]
