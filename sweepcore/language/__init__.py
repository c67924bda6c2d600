"""Expressions: parsed, bound to names, simplified, differentiated and evaluated."""
