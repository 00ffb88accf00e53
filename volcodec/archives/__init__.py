"""Archives (`.volz`): any file or folder, byte for byte. docs/format.md defines them.

file = byte ranges that hold samples (a layer of an array) + all other bytes (a span of the xz groups)
"""
