"""What the wavelet coders share: the way from a block's samples to quantization indices, and back."""
