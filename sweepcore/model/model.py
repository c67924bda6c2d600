"""Finding a model by its name, path or tables, and the `Model` that users hold."""

import os
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sweepcore.base.errors import Place, brief, listing, printable, suggest
from sweepcore.base.files import locate, read_toml, with_absolute_paths
from sweepcore.base.schema import plain
from sweepcore.model.definition import ModelDefinition
from sweepcore.model.description import describe
from sweepcore.model.names import undeclared_names
from sweepcore.tables.frame_text import with_frames_as_files

BUILTIN = Path(__file__).parent / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.toml"))


@cache
def _built_in(name: str) -> ModelDefinition:
    return ModelDefinition(read_toml(BUILTIN / f"{name}.toml", Place()), Place(name), name)


def load(source: object, place: Place, folder: Path) -> ModelDefinition:
    """A model from a built-in's name, a path or a table. `place` is where that was written."""
    if isinstance(source, Model):
        return source._definition
    if isinstance(source, Mapping):
        tables = plain(with_frames_as_files(source, 2), place)
        return ModelDefinition(with_absolute_paths(tables, folder), place, "model")
    if not isinstance(source, str | os.PathLike):
        raise place.error(f"found {brief(source)}, but this must be a built-in's name, a path or a table.")
    name = os.fspath(source)
    if isinstance(source, str) and name in builtin_names():
        return _built_in(name)
    path = locate(name, folder)
    if not path.suffix and not os.path.lexists(path):
        hint = suggest(name, builtin_names())
        raise place.error(f"there is no built-in model {name!r}. {hint} A model file's name ends in .toml.")
    tables = plain(read_toml(path, place), Place(name))
    return ModelDefinition(with_absolute_paths(tables, path.parent), Place(name), path.stem)


class Model:
    """A model to pass to `sweep`: a built-in's name, the path of a model file, or that file's tables.

    The tables may be one dict or keywords. Printing a model shows its equations.

    >>> decay = Model(parameters={"k": 0.5}, states={"x": {"initial": 1, "rate": "-k * x"}})
    >>> decay
    <Model 'model': states x; parameters k>
    >>> Model("fragmented_sir").states
    ('S_A', 'S_B', 'I_A', 'I_B', 'R_A', 'R_B')
    """

    def __init__(
        self, source: "str | os.PathLike[str] | Mapping[str, Any] | None" = None, /, **tables: Any
    ) -> None:
        if source is not None and tables:
            raise Place().error("give a model's source or its tables as keywords, not both.")
        source = tables if source is None else source
        self._definition: ModelDefinition = load(source, Place(keys="model"), Path())
        if names := undeclared_names(self._definition):
            message = f"The model does not declare {listing(names)}. A sweep must give each as a parameter, an axis or data."
            message += "".join(f"\n  {name}: {hint}" for name, hint in names.items() if hint)
            warnings.warn(printable(message), stacklevel=2)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names."""
        return tuple(self._definition.states)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's default."""
        return {name: parameter.default for name, parameter in self._definition.parameters.items()}

    def __repr__(self) -> str:
        parts = f"states {', '.join(self.states)}; parameters {', '.join(self.parameters) or 'none'}"
        return f"<Model {self._definition.name!r}: {parts}>"

    def __str__(self) -> str:
        return describe(self._definition)
