"""Measures volcodec beside other codecs, for `volcodec compare` and the benchmarks."""
