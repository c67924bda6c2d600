"""A condition that a point must meet before it is run."""

from typing import NamedTuple

from sweepcore.base.errors import Place
from sweepcore.language.graph import Node


class Check(NamedTuple):
    """`cause` has a {} for each of `values`. A `fatal` check refuses the whole sweep if any point fails it."""

    holds: Node
    place: Place
    cause: str
    remedy: str
    values: tuple[Node, ...] = ()
    fatal: bool = False
    status: str = "invalid"


def quoted(text: str) -> str:
    """A user's text, safe to put in a cause."""
    return text.replace("{", "{{").replace("}", "}}")
