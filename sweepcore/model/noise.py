"""A model's [noise] table, and the draws of its events."""

from typing import Annotated, Any, ClassVar, NamedTuple

from sweepcore.base.annotations import TEXT, Holds
from sweepcore.base.errors import Place, brief
from sweepcore.base.schema import Schema, as_list, unknown_choice, validate
from sweepcore.language.random_keys import VARIATES
from sweepcore.language.syntax import Expression, parse

_SIZE = "A noise has the mean 0 and the size 1. Scale it in the rate, as in sigma * x * w."


class NoiseTable(Schema):
    """One entry of [noise]."""

    hints: ClassVar = {
        **dict.fromkeys(("sd", "sigma", "intensity", "variance", "mean", "scale"), _SIZE),
        **dict.fromkeys(("tau", "autocorrelation", "colour", "color"), "Its memory is its 'timescale'."),
    }
    timescale: Any = None
    by: Annotated[Any, TEXT] = None
    correlation: Annotated[Any, Holds(value_of="noise")] = None
    doc: str = ""


class NoiseDefinition(NamedTuple):
    """A noise as a model declares it. `correlation` is still as it was written, and `by` is None if that is left out."""

    timescale: Expression | None
    by: list[str] | None
    correlation: Any
    doc: str


class _DrawTable(Schema):
    hints: ClassVar = dict.fromkeys(
        ("mean", "sd", "low", "high", "rate"),
        "A draw is a standard variate. Scale it in set, as in mean + sd * w.",
    )
    distribution: Any
    by: Any = None


class DrawDefinition(NamedTuple):
    """One of an event's draws. `by` is None if that is left out."""

    distribution: str
    by: list[str] | None


def dimension_names(raw: object, place: Place) -> list[str]:
    """The key `by`."""
    if not all(isinstance(name, str) for name in as_list(raw)):
        raise place.error(f"found {brief(raw)}, but this must be a group's name, or a list of such names.")
    return as_list(raw)


def _own_labels(raw: object, place: Place) -> list[str] | None:
    """The dimensions along which each label has random numbers of its own."""
    names = dimension_names(raw, place)
    if len(set(names)) < len(names):
        raise place.error("a name stands twice here. Give each once.")
    return None if raw is None else names


def read_noise(raw: object, place: Place) -> NoiseDefinition:
    if not isinstance(raw, dict):
        raise place.error(
            f"found {brief(raw)}, but a noise is a table: {{}} if it is white, or {{ timescale = 2 }}. {_SIZE}"
        )
    table = validate(NoiseTable, raw, place)
    by = _own_labels(table.by, place / "by")
    if table.correlation is not None and not by:
        raise (place / "correlation").error('this is between labels. Say which, as with by = "patch".')
    timescale = None if table.timescale is None else parse(table.timescale, place / "timescale")
    return NoiseDefinition(timescale, by, table.correlation, table.doc)


def read_draw(raw: object, place: Place) -> DrawDefinition:
    """A distribution's name, or a table with that and a `by`."""
    by = None
    if isinstance(raw, dict):
        table = validate(_DrawTable, raw, place)
        raw, by, place = table.distribution, _own_labels(table.by, place / "by"), place / "distribution"
    if not isinstance(raw, str) or raw not in VARIATES:
        raise unknown_choice(raw, VARIATES, place)
    return DrawDefinition(raw, by)
