"""Code for the positions that a loop's entry `i` stands for in other spaces."""

from sweepcore.language.spaces import Coordinate, Dim, Selection, Space


def position_along(space: Space, dim: Dim) -> str:
    """The entry's position along one of its dimensions."""
    stride = space.stride(dim)
    text = "i" if stride == 1 else f"i // {stride}"
    return text if dim == space.dims[0] else f"{text} % {dim.size}"


def source_entry(selection: Selection) -> str:
    """The entry that a selection reads."""
    source, target, coordinates = selection
    terms, fixed = [], 0
    for dim, (follows, shift) in zip(source.dims, coordinates, strict=True):
        stride = source.stride(dim)
        if not (target and follows):
            fixed += shift * stride
            continue
        text = position_along(target, follows)
        if shift % dim.size:
            text = f"({text} + {shift % dim.size}) % {dim.size}"
        terms.append(text if stride == 1 else f"{text} * {stride}")
    return " + ".join(terms + [str(fixed)] * (fixed > 0 or not terms))


def first_along(source: Space, dim: Dim, target: Space | None) -> str:
    """The source's entry that stands first along one dimension, and where the target's does along the others."""
    return source_entry(Selection.of(source, target, {dim: Coordinate(None)}))
