"""Code generation, steppers, vector maths and the compile cache."""
