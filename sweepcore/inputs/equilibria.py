"""The [equilibria] table: which equilibria and orbits a sweep asks for."""

import re
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.annotations import LIST, NAMES, PARAMETER_VALUE, STATE_VALUE, Holds
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.schema import Schema, as_list, validate
from sweepcore.language.functions import FUNCTIONS, GROUP_FUNCTIONS, NETWORK_FUNCTIONS
from sweepcore.language.syntax import Expression, check_name, parse
from sweepcore.model.definition import ModelDefinition
from sweepcore.solver.reductions import REDUCTIONS

# The functions of outputs that take an equilibrium's name.
PROPERTIES = ("count", "eigenvalue", "frequency", "multiplier", "stable", "invasion")
_DEFAULT_MOST = 3


class EquilibriumTable(Schema):
    """The keys of one entry of [equilibria]."""

    hints: ClassVar = {
        **dict.fromkeys(("initial", "start", "near", "x0"), "Where to start is its 'guess'."),
        **dict.fromkeys(("box", "bounds", "range"), "A box is given like within = { x = [0, 10] }."),
        **dict.fromkeys(("max", "n", "count"), "How many to keep is 'most'."),
        "every": "An orbit's length is its 'period'.",
    }
    present: Annotated[Any, NAMES] = None
    absent: Annotated[Any, NAMES] = None
    guess: Annotated[dict[str, Any], Holds(each=STATE_VALUE)] = {}
    within: Annotated[dict[str, Any], Holds(each=LIST)] = {}
    most: Annotated[int, Field(ge=1, le=limits.MAX_BRANCHES)] | None = None
    period: Any = None
    parameters: Annotated[dict[str, Any], Holds(each=PARAMETER_VALUE)] = {}


class Equilibrium(NamedTuple):
    """One equilibrium or orbit. Values are by state or by parameter, and as they were written. Without a box, `most` is 0."""

    place: Place
    present: list[str]
    absent: list[str]
    guess: dict[str, tuple[Any, Place]]
    within: dict[str, list[Any]]
    most: int
    period: Expression | None
    parameters: dict[str, Any]


def read_equilibrium(name: str, raw: object, model: ModelDefinition, place: Place) -> Equilibrium:
    """One entry of [equilibria], whose states must be the model's."""
    _check_name(name, raw, model, place)
    table = validate(EquilibriumTable, raw, place)
    present, absent = (list(as_list(x)) for x in (table.present, table.absent))
    for key, names in (
        ("present", present),
        ("absent", absent),
        ("guess", table.guess),
        ("within", table.within),
    ):
        for state in names:
            if not isinstance(state, str) or state not in model.states:
                raise (place / key).error(
                    f"{brief(state)} is not a state. {suggest(str(state), model.states)}"
                )
            if key != "absent" and state in absent and (key != "guess" or table.guess[state] != 0):
                raise (place / key).error(f"{state} is absent, so it is 0. Remove it from one of the two.")
    for state, ends in table.within.items():
        if not (isinstance(ends, list) and len(ends) == 2):
            remedy = 'Give its least and its greatest value, such as [0, 10] or [0, "K"].'
            raise (place / "within" / state).error(f"found {brief(ends)}. {remedy}")
    if table.most and not table.within:
        raise (place / "most").error(
            "this goes with a box to search. Add one, such as within = { x = [0, 10] }."
        )
    return Equilibrium(
        place=place,
        present=list(dict.fromkeys(present)),
        absent=list(dict.fromkeys(absent)),
        guess={state: (value, place / "guess" / state) for state, value in table.guess.items()},
        within=table.within,
        most=(table.most or _DEFAULT_MOST) if table.within else 0,
        period=None if table.period is None else parse(table.period, place / "period"),
        parameters=table.parameters,
    )


def _check_name(name: str, raw: object, model: ModelDefinition, place: Place) -> None:
    """Outputs call an equilibrium by its name, and count it as they do events and flows."""
    if name in EquilibriumTable.model_fields and not (name == "absent" and isinstance(raw, dict)):
        raise place.error(
            'each equilibrium is a table with a name of its own, such as endemic = { present = ["I"] }.'
        )
    check_name(name, place)
    if name in (*FUNCTIONS, *GROUP_FUNCTIONS, *NETWORK_FUNCTIONS, *REDUCTIONS, *PROPERTIES, "baseline"):
        raise place.error(f"{name} is a function already. Choose another name.")
    if name in (*model.flows, *(event.name for event in model.events)):
        raise place.error(f"the model has a flow or an event called {name}. Choose another name.")


def default_outputs(equilibria: dict[str, Equilibrium], *, with_stability: bool) -> dict[str, str]:
    """For a sweep without outputs: the states that each entry names, its count and its stability."""
    outputs: dict[str, str] = {}
    properties = ("count", "eigenvalue", "stable") if with_stability else ("count",)
    for name, entry in equilibria.items():
        outputs |= {f"{name}_{state}": f"{name}({state})" for state in (*entry.within, *entry.present)}
        outputs |= {f"{name}_{x}": f"{x}({name})" for x in properties}
    return outputs


def stability_outputs(equilibria: dict[str, Equilibrium], outputs: dict[str, Any]) -> dict[str, str]:
    """For each box whose branches some of the written `outputs` have, one that says which are stable, if none does."""
    texts = ["".join(str(value).split()) for value in outputs.values()]
    return {
        f"{name}_stable": f"stable({name})"
        for name, entry in equilibria.items()
        if entry.most and f"stable({name})" not in texts and f"{name}_stable" not in outputs
        if any(re.search(rf"(?<!\w){name}\(|(?<!count)\({name}\)", text) for text in texts)
    }
