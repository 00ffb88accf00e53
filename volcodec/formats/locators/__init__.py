"""Finds the samples in a file, and nothing else. A mistake here can cost size, but never data."""
