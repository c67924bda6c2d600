"""Fits a model to data: posterior draws, the best fit with its profile limits, and whether either can be trusted."""
