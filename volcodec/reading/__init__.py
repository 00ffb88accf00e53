"""From a stream to an array: opening a source, selections, `Volume`, and cuts."""
