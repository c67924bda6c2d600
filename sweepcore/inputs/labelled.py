"""What a pandas or xarray object stands for at each place in a sweep: a list, a table or a matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sweepcore.base.annotations import Holds
from sweepcore.base.errors import Place, listing
from sweepcore.base.labels import ByGroup, ByLabel, Labelled, Side, counting, normalised_label
from sweepcore.base.schema import as_list
from sweepcore.model.definition import Parameter, declares_dimensions
from sweepcore.network.coordinates import CoordinatesTable
from sweepcore.network.labelled_matrix import homes_first
from sweepcore.network.network import MATRIX_KEYS
from sweepcore.network.patches import Patches


def has_labelled(value: dict[str, Any] | list[Any]) -> bool:
    """Whether a labelled object stands anywhere in some tables."""
    items = value.values() if isinstance(value, dict) else value
    return isinstance(value, Labelled) or any(has_labelled(x) for x in items if isinstance(x, (dict, list)))


def with_tables(written: dict[str, Any], holds: Holds, place: Place) -> dict[str, Any]:
    """A copy of a sweep's tables in which labelled objects are lists or tables by label, which a result can store.

    Matrices stay as they are until the patches are known. If only labelled objects name the patches, their
    names become `network.patches`.
    """
    tables: dict[str, Any] = _Conversion(written).of(written, holds, "", place)
    if isinstance(tables.get("network"), dict):
        if found := _patch_names(tables, holds, place):
            tables["network"]["patches"] = found
        _refuse_times_by_patch(written, tables, holds, place)
    return tables


def list_or_table(value: Any, place: Place) -> Any:
    """A key that takes either, as `columns` does. A Series is a table only if its labels are text."""
    if not isinstance(value, Labelled):
        return value
    return value.table(place) if _is_by_name(value) else list(value)


class _Conversion:
    """Converts the labelled objects of one sweep.

    If the patches' names are a frame's column, `names` has them by its index, which matches its other columns.
    """

    def __init__(self, written: dict[str, Any]) -> None:
        self.written = written
        self.names: dict[str, str] = {}
        names = written["network"].get("patches") if "network" in written else None
        if isinstance(names, Labelled) and len(names.dimensions) == 1:
            index = map(str, _index(names))
            self.names = {normalised_label(k): str(name) for k, name in zip(index, names, strict=False)}

    def of(self, value: Any, holds: Holds, name: str, place: Place) -> Any:
        """A value with its labelled objects converted. `name` is the user's own name for it."""
        if holds.is_axis:
            value = _axis(value, place)
        if holds.schema is CoordinatesTable and isinstance(value, Labelled):
            value = _by_column(value, place)
        if isinstance(value, dict):
            return {
                key: self.of(item, holds.at(key), name if key in holds.fields else key, place / key)
                for key, item in value.items()
            }
        if isinstance(value, list) and holds.is_list and holds.each and holds.each.schema:
            return [self.of(item, holds.each, name, place / i) for i, item in enumerate(value)]
        if not isinstance(value, Labelled):
            return value
        if holds.is_list:
            return list(value)
        if (by := self._declared_by(holds, name)) not in ([], ["patch"]):
            return _nested_tables(value, by, place)
        if holds.per_patch or holds.matrix:
            value = Labelled(value, [self._named(dimension, place) for dimension in value.dimensions])
        if holds.matrix and not holds.per_patch:
            return value
        value = value.squeezed()
        if not value.is_table:
            return value
        table = ByLabel(self.of(value.table(place), holds, name, place))
        # A patch called "min" must not be taken for a key of the parameter's own.
        return {"default": table} if holds.schema is Parameter and table.keys() & holds.fields else table

    def _declared_by(self, holds: Holds, name: str) -> list[str]:
        """The `by` of the parameter, state or correlation of this name. The sweep's declaration comes before the model's."""
        if holds.value_of == "noise":
            return 2 * list(map(str, as_list(self.written["model"]["noise"][name].get("by"))))[:1]
        for tables in (self.written, self.written["model"]):
            if declares_dimensions(declaration := tables.get(holds.value_of or "", {}).get(name)):
                return list(map(str, as_list(declaration["by"])))
        return []

    def _named(self, dimension: Side, place: Place) -> Side:
        """A side with the patches' names in place of the index that they came with."""
        index = [normalised_label(str(label)) for label in dimension.keys or ()]
        if not index or sorted(index) != sorted(self.names) or set(index) == set(self.names.values()):
            return dimension
        if dimension.is_default:
            Patches(list(self.names)).check_default_index(place)
            return dimension
        return Side(dimension.name, [self.names[label] for label in index])


def _nested_tables(value: Labelled, by: list[str], place: Place) -> Any:
    """A value that is declared `by` some dimensions, as a table along each side with labels and a list along any other."""
    value = value.squeezed() if len(by) == 1 else value
    sides = list(value.dimensions)
    names = [side.name for side in sides]
    wanted = [f"{name}_2" if name in by[:i] else name for i, name in enumerate(by)]
    if len(names) > len(by):
        wanted.insert(0, "patch")
    is_square = len(by) == len(sides) == 2 and by[0] == by[1]
    order = list(range(len(sides)))
    if is_square and sorted(names) != sorted(wanted):
        order = homes_first(value, place)
    elif len(names) == len(wanted):
        # Sides that are named go to their places, and the others fill the rest in order.
        named = {name: names.index(name) for name in wanted if name in names}
        others = (i for i in order if i not in named.values())
        order = [named[name] if name in named else next(others) for name in wanted]
    if is_square and sides[0].is_default != sides[1].is_default and len(value) == len(value[0]):
        # As when a file's header was read, and its rows have no labels.
        sides = [sides[1] if sides[0].is_default else sides[0]] * 2
    return _nested(np.array(value, object).transpose(order).tolist(), [sides[i] for i in order], place)


def _nested(items: Any, sides: list[Side], place: Place) -> Any:
    if sides[1:]:
        items = [_nested(item, sides[1:], place) for item in items]
    if sides[0].is_default:
        return Labelled(items, sides[:1])
    table = ByGroup(zip(sides[0].labels(place), items, strict=True))
    table.along = sides[0].name
    return table


def _by_column(value: Labelled, place: Place) -> Any:
    """A frame as the table of its columns, if those have names."""
    if len(value.dimensions) != 2 or value.dimensions[1].is_default:
        return value
    rows, columns = value.dimensions
    return {name: Labelled([row[i] for row in value], [rows]) for i, name in enumerate(columns.labels(place))}


def _index(value: Labelled) -> list[Any]:
    """The labels along an object's first side, if it has any."""
    return value.dimensions[0].keys or []


def _is_by_name(value: Labelled) -> bool:
    return value.is_table and all(isinstance(label, str) for label in _index(value))


def _axis(axis: Any, place: Place) -> Any:
    """An entry of [axes], in which a Series may be a range, a column of draws, or the key `columns`."""
    if isinstance(axis, Labelled) and {"start", "stop"} <= set(_index(axis)):
        return dict(axis.table(place))
    if not isinstance(axis, dict) or not axis:
        return axis
    # The Series of named cases have parameters' names as their labels.
    are_series = all(isinstance(item, Labelled) and len(item.dimensions) == 1 for item in axis.values())
    if are_series and not any(isinstance(label, str) for item in axis.values() for label in _index(item)):
        return _aligned(axis, place)
    if "columns" in axis:
        return axis | {"columns": list_or_table(axis["columns"], place / "columns")}
    return axis


def _aligned(columns: dict[str, Labelled], place: Place) -> dict[str, list[Any]]:
    """Columns of draws in the order of the first, so that each draw keeps its own values."""
    first, *_ = columns
    index = {name: _index(column) or list(range(len(column))) for name, column in columns.items()}
    order = index[first]
    aligned = {}
    for name, column in columns.items():
        by_label = dict(zip(index[name], column, strict=True))
        if index[name] == order:
            aligned[name] = list(column)
        elif strays := sorted(by_label.keys() ^ set(order), key=str):
            raise (place / name).error(
                f"its labels are not those of {first}: only one of them has {listing(strays, 5)}. "
                "Give both the same index, or to read by position, use .to_numpy()."
            )
        elif len(by_label) < max(len(column), len(order)):
            raise (place / name).error(f"its labels repeat, and are not in the order of {first}. Sort both.")
        else:
            aligned[name] = [by_label[label] for label in order]
    return aligned


def _refuse_times_by_patch(
    written: dict[str, Any], tables: dict[str, Any], holds: Holds, place: Place
) -> None:
    """Refuses a Series by patch as an event's `at`, which would give every patch all of its times."""
    listed = tables["network"].get("patches")
    known = [labels for labels, _ in _label_sets(tables, holds, place)]
    patches = set(map(str, listed)) if isinstance(listed, list) else set().union(*known)
    for i, event in enumerate(written["model"].get("events", ())):
        at = event.get("at")
        if isinstance(at, Labelled) and _is_by_name(at) and patches >= set(_index(at)):
            raise (place / "model" / "events" / i / "at").error(
                "this has a time for each patch, but a list here holds for all of them. "
                'Make it a parameter, and write at = "its_name".'
            )


def _label_sets(value: Any, holds: Holds, place: Place) -> Iterator[tuple[list[str], Place]]:
    """The labels of each labelled per-patch value and of each matrix's origins, with where they were written."""
    if isinstance(value, ByGroup):
        return
    if isinstance(value, ByLabel) and holds.per_patch:
        yield list(value), place
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _label_sets(item, holds.at(key), place / key)
    elif isinstance(value, Labelled) and holds.matrix:
        sides = [value.dimensions[i] for i in homes_first(value, place)]
        if labelled := [side.labels(place) for side in sides if not side.is_default]:
            yield labelled[0], place


def _patch_names(tables: dict[str, Any], holds: Holds, place: Place) -> list[str]:
    """The names that labelled objects give to the patches, unless the network has its own."""
    network = tables["network"]
    population = network.get("population")
    if network.get("patches") or isinstance(population, dict):
        return []
    matrices = {"network": {key: network.get(key) for key in MATRIX_KEYS}}
    model = tables["model"]
    replaced = tables.get("parameters") or ()
    defaults = {k: v for k, v in model.get("parameters", {}).items() if k not in replaced}
    others = tables | {"model": model | {"parameters": defaults}}
    found = list(_label_sets(matrices, holds, place))[:1] or list(_label_sets(others, holds, place))
    if not found:
        return []
    names, source = found[0]
    count = len(names)
    listed = any(isinstance(network.get(key), list) for key in ("population", *MATRIX_KEYS))
    if set(names) == set(counting(count, 1)):
        return counting(count, 1)
    if set(names) == set(counting(count)) and isinstance(population, Labelled):
        return counting(count)
    rivals = [at for labels, at in found if labels != names and set(labels) == set(names)]
    if listed and (rivals or set(names) == set(counting(count))):
        other = rivals[0].keys if rivals else "0, 1, 2 …"
        raise source.error(
            f"its labels stand in another order than {other}, so the order of the values without labels "
            "is not known. Give it in network.patches."
        )
    return names
