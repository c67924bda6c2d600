"""The [fit] table: the priors, and how each data series is observed."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.annotations import NAMES, PARAMETER_VALUE, TEXT, Holds
from sweepcore.base.errors import Place, brief, listing
from sweepcore.base.schema import Schema, as_list, unknown_choice, validate
from sweepcore.inputs.distributions import Distribution, read_distribution
from sweepcore.language.observation_models import OBSERVATION_MODELS, ObservationModel
from sweepcore.language.syntax import Expression, check_name, parse
from sweepcore.tables.dates import Calendar

# The dimension of a posterior's draws, and two variables of every fit.
DRAW, LOG_LIKELIHOOD, FIT_STATUS = "draw", "log_likelihood", "fit_status"
# R-hat needs four draws from each of the sampler's four runs.
_FEWEST_DRAWS = 16
_OWN_DENSITY = "log_density"


class _NamedKeys(Schema):
    """The keys of an observation that hold no expression."""

    distribution: str = ""


class FitTable(Schema):
    """The keys of [fit]."""

    hints: ClassVar = {
        **dict.fromkeys(("n", "samples", "iterations"), "The number of draws is 'draws'."),
        **dict.fromkeys(
            ("likelihood", "data", "observations"), "Tie each data series to the model in 'observe'."
        ),
        **dict.fromkeys(
            ("start", "initial", "guess", "chains", "warmup", "burn_in", "thin"),
            "A fit starts from its priors, and tunes itself. Remove it.",
        ),
    }
    method: Literal["draws", "best"] = "draws"
    draws: Annotated[int, Field(ge=_FEWEST_DRAWS, le=limits.MAX_DRAWS)] = 2000
    seed: Annotated[int, Field(ge=0)] = 0
    parameters: Annotated[dict[str, Any], Holds(each=PARAMETER_VALUE)] = {}
    priors: Annotated[dict[str, Any], Field(min_length=1), TEXT]
    observe: Annotated[dict[str, Any], Field(min_length=1), Holds(each=Holds(schema=_NamedKeys))]
    intervals: Annotated[Any, NAMES] = None


class Prior(NamedTuple):
    """A fitted parameter's `distribution`. It has a value for each label of the dimensions in `by`."""

    distribution: Distribution
    by: list[str]
    place: Place


class Observation(NamedTuple):
    """How a data series is observed. `arguments` are those of its `model`. Without one, the only argument is the log density."""

    distribution: str
    model: ObservationModel | None
    arguments: tuple[Expression, ...]
    place: Place

    @property
    def has_change(self) -> bool:
        return any("change" in argument.calls for argument in self.arguments)


class Fit(NamedTuple):
    """The [fit] table, checked. It has no `draws` if only the best fit is wanted."""

    draws: int | None
    seed: int
    parameters: dict[str, Any]
    priors: dict[str, Prior]
    observations: dict[str, Observation]
    intervals: list[str]
    place: Place


def read_fit(raw: object, place: Place, calendar: Calendar) -> Fit:
    table = validate(FitTable, raw, place)
    priors = {
        name: _read_prior(name, x, place / "priors" / name, calendar) for name, x in table.priors.items()
    }
    observations = {name: _read_observation(x, place / "observe" / name) for name, x in table.observe.items()}
    for name in table.parameters:
        if name in priors:
            raise (place / "parameters" / name).error(f"{name} has a prior too. Either fit it or hold it.")
    intervals = as_list(table.intervals)
    if not all(isinstance(name, str) for name in intervals):
        raise (place / "intervals").error(
            f'found {brief(table.intervals)}, but this must list parameters and outputs, such as ["beta", "R0"].'
        )
    if intervals and table.method != "best":
        raise (place / "intervals").error(
            'profile limits go with method = "best". For limits from the draws, add a summary with '
            'over = "draw" and take = [0.025, 0.975].'
        )
    draws = table.draws if table.method == "draws" else None
    return Fit(
        draws, table.seed, table.parameters, priors, observations, list(dict.fromkeys(intervals)), place
    )


def _read_prior(name: str, raw: object, place: Place, calendar: Calendar) -> Prior:
    check_name(name, place)
    if not isinstance(raw, dict):
        raise place.error(
            f"found {brief(raw)}, but a prior is a table, such as {{ low = 0, high = 5 }} or "
            '{ distribution = "normal", mean = 2, sd = 1 }.'
        )
    by = as_list(raw.get("by"))
    if not all(isinstance(dim, str) for dim in by):
        raise (place / "by").error(f'found {brief(raw["by"])}, but this must name groups, such as "age".')
    keys = {key: value for key, value in raw.items() if key != "by"}
    return Prior(read_distribution(calendar.with_times(keys, place), place), by, place)


def _read_observation(raw: object, place: Place) -> Observation:
    if not isinstance(raw, dict) or ("distribution" in raw) == (_OWN_DENSITY in raw):
        raise place.error(
            f"found {brief(raw)}, but this must have either a distribution, as in "
            f'{{ distribution = "poisson", mean = "I" }}, or a {_OWN_DENSITY}.'
        )
    name = raw.get("distribution", "")
    if "distribution" in raw and not (isinstance(name, str) and name in OBSERVATION_MODELS):
        raise unknown_choice(name, OBSERVATION_MODELS, place / "distribution")
    model = OBSERVATION_MODELS.get(name)
    keys = model.keys if model else (_OWN_DENSITY,)
    takes = f"A {name} distribution takes {listing(keys)}." if model else f"{_OWN_DENSITY} stands alone."
    if unknown := [key for key in raw if key not in ("distribution", *keys)]:
        raise (place / unknown[0]).error(f"unknown key. {takes}")
    if missing := [key for key in keys if key not in raw]:
        raise (place / missing[0]).error(f"this key is missing. {takes}")
    return Observation(name, model, tuple(parse(raw[key], place / key) for key in keys), place)
