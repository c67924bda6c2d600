"""Named groups, such as ages or species: their labels, values that differ between them, and their operators."""
