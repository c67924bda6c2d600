"""R0 and the growth rate from any model's next-generation matrix. NumPy and SciPy compute them, and nothing is compiled."""
