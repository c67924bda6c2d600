"""What a model is, and the built-in models as data."""
