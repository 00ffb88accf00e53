"""Benchmarks against peer codecs. Each suite writes the tables that the docs show."""
