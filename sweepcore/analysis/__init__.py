"""What is learnt from many points: the error, thresholds and sensitivity."""
