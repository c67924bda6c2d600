"""The pieces that the sections of docs/benchmarks.md are made of."""

import importlib.metadata
import os
import platform


def as_table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.9995e-3 else f"{seconds * 1e6:.3g} µs"


def machine(*libraries):
    from sweepcore.backend.processor import processor

    vectors = {8: "AVX-512", 4: "AVX2", 2: "128-bit vectors"}[processor().register_width]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in libraries)
    return f"Measured on {os.cpu_count()} cores of a {processor().name} ({vectors}), with Python {platform.python_version()}, {versions}."


def judged(value, bound, *, at_most=False):
    return (
        f"{value:.3g}",
        f"{'≤' if at_most else '≥'} {bound:g}",
        "met" if (value <= bound if at_most else value >= bound) else "**missed**",
    )
