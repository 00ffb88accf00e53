"""From a stream to an array: where its bytes come from, what is selected, and cuts."""
