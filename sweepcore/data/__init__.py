"""Measured series, from files, lists and pandas objects."""
