"""From expression graphs to a kernel's source. It knows nothing of equations, methods or Numba."""
