"""Equilibria and periodic orbits, with their stability. `finder` says how searches become an answer."""
