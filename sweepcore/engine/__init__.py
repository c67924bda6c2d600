"""Blocks of points, the dask schedulers that run them, checkpoints and progress."""
