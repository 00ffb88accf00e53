"""Sample mapping: a chain of reversible steps from a unit's samples to the integers that a coder takes."""
