"""From an array to a stream: plan, analyse, allocate, write."""
