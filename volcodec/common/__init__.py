"""What all layers share: arrays, the fields of the format, threads, safe writes, extras, and the table of coders."""
