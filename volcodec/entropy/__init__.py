"""Entropy coders, and the tables that they code from."""
