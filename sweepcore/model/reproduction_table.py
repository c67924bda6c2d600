"""A model's [reproduction] table: which states are infected, and which terms of their rates are new infections."""

from collections.abc import Collection
from typing import Annotated, Any, NamedTuple

from sweepcore.base.annotations import NAMES, STATE_VALUE, Holds
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.schema import Schema, as_list, validate
from sweepcore.language.syntax import Expression, parse


class ReproductionTable(Schema):
    """The keys of [reproduction]."""

    infected: Annotated[Any, NAMES]
    new: dict[str, Any]
    disease_free: Annotated[dict[str, Any], Holds(each=STATE_VALUE)] = {}
    period: Any = None


class ReproductionDefinition(NamedTuple):
    """The [reproduction] table. `new` and `disease_free` are by state, and the latter is still as it was written."""

    place: Place
    infected: list[str]
    new: dict[str, Expression]
    disease_free: dict[str, Any]
    period: Expression | None


def read_reproduction(raw: object, states: Collection[str], place: Place) -> ReproductionDefinition:
    """The [reproduction] table, whose names must be among these states."""
    table = validate(ReproductionTable, raw, place)
    for key in ("infected", "new", "disease_free"):
        names = as_list(table.infected) if key == "infected" else list(getattr(table, key))
        if not names and key != "disease_free":
            raise (place / key).error("this is empty. Name at least one state.")
        for name in names:
            if not isinstance(name, str) or name not in states:
                raise (place / key).error(f"{brief(name)} is not a state. {suggest(str(name), states)}")
    infected = list(dict.fromkeys(as_list(table.infected)))
    for name in table.new:
        if name not in infected:
            at = place / "new" / name
            raise at.error(f"{name} is not among the infected. List it there, or remove this.")
    for name, value in table.disease_free.items():
        if name in infected and value != 0:
            raise (place / "disease_free" / name).error(f"{name} is infected, so it is 0 there. Remove this.")
    new = {name: parse(text, place / "new" / name) for name, text in table.new.items()}
    period = None if table.period is None else parse(table.period, place / "period")
    return ReproductionDefinition(place, infected, new, table.disease_free, period)
