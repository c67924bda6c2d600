"""The three papers' figures and numbers, made again and checked."""
