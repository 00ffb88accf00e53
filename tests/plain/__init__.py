"""A slow decoder written from docs/format.md, laid out like it. It imports nothing from volcodec."""
