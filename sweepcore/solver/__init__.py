"""The numerics: the clock, events, methods and reductions, each written once in `codegen`'s language."""
