"""The stored result that a sweep extends or repairs: whether that can be done, and which of its points are kept."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sweepcore.backend.processor import processor
from sweepcore.base.digests import short_digest
from sweepcore.base.errors import Place, brief, listing
from sweepcore.base.files import with_files
from sweepcore.base.version import code_version
from sweepcore.inputs.axes import Axis, is_cases, is_each
from sweepcore.inputs.draws import is_draws
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.record import unpacked
from sweepcore.result.contents import Contents
from sweepcore.result.format import Damage, Format, StoredArray
from sweepcore.result.formats import StoredResult
from sweepcore.result.variables import Attributes
from sweepcore.solver.program import Settings
from sweepcore.solver.reductions import ties

_Table = dict[str, Any]
_MOST_LISTED = 8
_REMEDY = "Choose another output, or compute all of it again with --force (force=True)."
_ABSENT = object()
# The position of a value that the stored sweep does not have.
NEW = -1


class EarlierResult(NamedTuple):
    """A result of `size` points. `positions` has the place in it of each value of each new axis, or `NEW`.

    `lost` has the damaged chunks of its status and outputs. If it `is_same_sweep`, it is only to be repaired.
    """

    stored: StoredResult
    size: int
    positions: list[Array]
    lost: dict[str, Array]
    is_same_sweep: bool = False

    @property
    def kept(self) -> list[Array]:
        """Along each axis of the new sweep, the indices of the values that this result has."""
        return [np.flatnonzero(along != NEW) for along in self.positions]

    @property
    def kept_points(self) -> int:
        return math.prod(map(len, self.kept))

    def new_grids(self) -> list[list[Array]]:
        """The points that this result lacks, as a few grids, each given by its indices along every new axis.

        The first has the new values of the first axis, with all of the other axes. The next has the old values of
        the first axis and the new ones of the second, and so on.
        """
        kept, every = self.kept, [np.arange(len(along)) for along in self.positions]
        grids = ([*kept[:i], np.flatnonzero(x == NEW), *every[i + 1 :]] for i, x in enumerate(self.positions))
        return [indices for indices in grids if all(map(len, indices))]


def digests(plan: Plan, settings: Settings) -> dict[str, str]:
    """What a result records, so that an extension can tell whether its points would be computed in the same way."""
    tied = ties.values(plan.job.tied_results, 0, 0).keys()
    return {
        "labels": plan.record.label_order,
        "settings": short_digest(sorted((key, float(x)) for key, x in settings.items() if key not in tied)),
        "ties": short_digest([float(settings[key]) for key in tied]),
        "processor": short_digest(processor()),
    }


def _tables(attrs: Attributes) -> _Table:
    """A result's sweep, with each file's checksum in place of its path."""
    checksums = json.loads(attrs["input_checksums"])
    return with_files(unpacked(attrs["sweep"]), lambda name: checksums.get(name, name))


def _check_version(stored: StoredResult, refusal: str) -> None:
    attrs = stored.attrs
    if attrs.get("code_version") != code_version():
        maker = f"sweepcore {attrs['code_version']}" if "code_version" in attrs else attrs.get("source")
        raise Place(str(stored.path)).error(
            f"{refusal}, since it was computed by another version ({maker}), whose numbers may "
            f"differ from those of this one ({code_version()}). {_REMEDY}"
        )


def _lost_values(damage: Damage | None, plan: Plan) -> dict[str, Array]:
    """The lost chunks of the status and of each output that has any. All other variables are made anew anyway."""
    lost = damage.lost if damage else {}
    return {name: lost[name] for name in ("status", *plan.outputs) if name in lost and lost[name].any()}


def result_to_repair(stored: StoredResult, contents: Contents, damage: Damage) -> EarlierResult | None:
    """A damaged result of this very sweep, as one to extend by no points. None if it has no points to keep."""
    plan = contents.plan
    refusal = "this result is damaged, and cannot be repaired"
    _check_version(stored, refusal)
    if added := [name for name in stored.variable_attrs if name not in contents.variables]:
        raise Place(str(stored.path)).error(
            f"{refusal}, since its variable {added[0]} would be lost. {_REMEDY}"
        )
    # A fit that is made again on another processor may have other draws than the kept points had.
    if plan.fit or not (plan.keeps_outputs and plan.grid.axes):
        return None
    positions = [np.arange(length) for length in plan.grid.shape]
    return EarlierResult(stored, plan.grid.size, positions, _lost_values(damage, plan), is_same_sweep=True)


def earlier_result(
    stored: StoredResult, contents: Contents, new_format: Format, damage: Damage | None
) -> EarlierResult:
    """Refuses a stored result unless it is the same sweep with other axis values or fewer replicates."""
    plan, place, attrs = contents.plan, Place(str(stored.path)), stored.attrs
    _check_version(stored, "this result cannot be extended")
    if (own := stored.format) is not new_format:
        remedy = f"To extend it, give it a name that ends in {own.suffix}."
        raise place.error(f"this is a {own.name} {own.container}. {remedy}")
    if not plan.keeps_outputs:
        raise place.error(
            "--extend does not work with replicates.keep = false, since the result then has only summaries, which "
            f"cannot take in more runs. {_REMEDY}"
        )
    old, new = _tables(attrs), _tables(contents.attrs)
    old_axes, new_axes = old.get("axes", {}), new.get("axes", {})
    with stored.arrays(lost={}) as arrays:
        if changes := _differences(old, new) or _other_changes(contents, attrs, old_axes, arrays):
            listed = "; ".join(changes[:_MOST_LISTED])
            if len(changes) > _MOST_LISTED:
                listed += f"; and there are {len(changes) - _MOST_LISTED} more changes"
            rule = "--extend allows only other axis values and more replicates"
            raise place.error(f"{rule}, but {listed}. {_REMEDY}")
        positions = [_old_positions(axis, arrays, old_axes, new_axes) for axis in plan.grid.axes]
        size = math.prod(arrays["status"].shape)
    return EarlierResult(stored, size, positions, _lost_values(damage, plan))


def _other_changes(
    contents: Contents, attrs: Attributes, old_axes: _Table, arrays: dict[str, StoredArray]
) -> list[str]:
    """What equal tables can still differ in, and what may have been done to the result since it was written."""
    plan, grid = contents.plan, contents.plan.grid
    if json.loads(attrs["digests"])["labels"] != plan.record.label_order:
        return ["the patches or the groups were in another order"]
    for axis in grid.axes:
        columns = {name for name, x in arrays.items() if x.dims == (axis.name,)} - {axis.name, *contents.data}
        if axis.is_rows and axis.places and columns != set(axis.places):
            return [f"{axis.name} used to set {listing(sorted(columns))}"]
    # The values that cases set are coordinates, which come and go with the cases.
    cases = [
        case for axis in grid.axes if axis.cases and not axis.each for case in old_axes[axis.name].values()
    ]
    expected = set(contents.variables).union(*cases)
    needed = ("status", *plan.outputs, *grid.names)
    lost = [f"the result has lost its variable {name}" for name in needed if name not in arrays]
    added = [name for name in arrays if name not in expected]
    return lost + [f"the result has a variable {name} that would be lost" for name in added]


def _kind(axis: object) -> str:
    if is_each(axis):
        return f"each {axis['each']}"
    return "draws" if is_draws(axis) else "named cases" if is_cases(axis) else "values"


def _changes(old: Any, new: Any, keys: str) -> Iterator[str]:
    """A sentence for each difference between two values that stand at these dotted `keys`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner = f"{keys}.{key}" if keys else key
            yield from _changes(old.get(key, _ABSENT), new.get(key, _ABSENT), inner)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(*pair, f"{keys}[{number}]")
    elif old is _ABSENT or new is _ABSENT:
        yield f"{keys} has been {'added' if old is _ABSENT else 'removed'}"
    elif old != new and keys.endswith(".file"):
        yield f"{keys} has other contents"
    elif old != new and repr(old) != repr(new):
        yield f"{keys} was {brief(old, 40)} and is now {brief(new, 40)}"


def _differences(old: _Table, new: _Table) -> list[str]:
    """Each change between two sweeps' tables, other than to the axes' values and to the number of samples.

    More replicates are no such change either. Each file's checksum must stand in place of its path.
    """

    def without_sizes(tables: _Table) -> _Table:
        rest = {key: table for key, table in tables.items() if table and key not in ("axes", "plots")}
        for key in rest.keys() & {"replicates", "samples"}:
            rest[key] = {name: value for name, value in rest[key].items() if name != "n"}
        return {"parameters": {}, "baseline": {}} | rest

    found = list(_changes(without_sizes(old), without_sizes(new), ""))
    before, now = (tables.get("replicates", {}).get("n", 0) for tables in (old, new))
    if before > now or (now and not before and "replicates" in old):
        found.append(f"replicates.n was {before or 'not given'} and is now {now or 'not given'}")
    old_axes = {name: _kind(axis) for name, axis in old.get("axes", {}).items()}
    new_axes = {name: _kind(axis) for name, axis in new.get("axes", {}).items()}
    if old_axes == new_axes and list(old_axes) != list(new_axes):
        found.append(f"the axes were in the order {listing(old_axes)}")
    return found + list(_changes(old_axes, new_axes, "axes"))


def _old_positions(axis: Axis, arrays: dict[str, StoredArray], old_axes: _Table, new_axes: _Table) -> Array:
    """Where each of an axis's values lies along the stored axis, or `NEW`. `arrays` are the stored variables."""
    labels = arrays[axis.name].read()
    if axis.is_plain:
        order = np.argsort(labels)
        nearest = order[np.searchsorted(labels, axis.labels, sorter=order).clip(max=len(labels) - 1)]
        return np.where(labels[nearest] == axis.labels, nearest, NEW)
    if axis.each:
        return np.arange(axis.size)
    if axis.cases:
        old, new = old_axes[axis.name], new_axes[axis.name]
        positions = {label: i for i, label in enumerate(old)}
        return np.array([positions[label] if old.get(label) == case else NEW for label, case in new.items()])
    # A row's random numbers follow from its position, so it is only the same row in the same place.
    own = np.arange(len(axis.labels))
    same = own < len(labels)
    shared = slice(0, min(len(labels), len(own)))
    for name in axis.places:
        same[shared] &= name in arrays and arrays[name].read()[shared] == axis.columns[name][shared]
    return np.where(same, own, NEW)
