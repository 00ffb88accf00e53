"""The stream: a header, units that decode alone, and an index (docs/format.md, "The stream")."""
