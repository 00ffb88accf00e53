"""Wavelets, depth transforms and quantizers."""
