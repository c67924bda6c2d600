"""Patches, residence matrices and the operators that mix them."""
