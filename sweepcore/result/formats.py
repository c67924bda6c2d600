"""The storage formats, the choice among them, and reading a result in any of them."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweepcore.base.errors import Place
from sweepcore.base.writing import check_local
from sweepcore.engine.partial_folder import PartialFolder, restore_replaced
from sweepcore.language.operations import Array
from sweepcore.result.attributes import DATE_ATTRIBUTES, from_file
from sweepcore.result.contents import FORMAT_VERSION
from sweepcore.result.format import Format, StoredArray
from sweepcore.result.netcdf.format import Netcdf
from sweepcore.result.variables import Attributes
from sweepcore.result.zarr.format import Zarr

if TYPE_CHECKING:
    import xarray

# The first is the default.
FORMATS: list[Format] = [Netcdf(), Zarr()]
_MISLEADING_SUFFIXES = (".toml", ".csv", ".tsv", ".txt", ".xlsx", ".json", ".png", ".pdf", ".svg")


def _named_format(path: Path) -> Format:
    return next((x for x in FORMATS if x.suffix == path.suffix.lower()), FORMATS[0])


def output_format(out: Path) -> Format:
    """The format to write, by the output's name. A name that suggests another kind of file is refused."""
    check_local(out)
    if out.suffix.lower() in _MISLEADING_SUFFIXES:
        names, suffixes = " or ".join(x.name for x in FORMATS), " or ".join(x.suffix for x in FORMATS)
        remedy = "`sweepcore export` makes a table of it."
        raise Place(str(out)).error(f"a result is {names}, so name it {suffixes}. {remedy}")
    return _named_format(out)


def _remedy() -> str:
    choices = " or ".join(f"the {x.suffix} {x.container}" for x in FORMATS)
    return f"Give {choices} that `sweepcore run` wrote."


def _stored_format(path: Path) -> Format:
    """The format of what lies at a path, which may have been renamed since it was written."""
    check_local(path)
    restore_replaced(path)
    for candidate in (_named_format(path), *FORMATS):
        if candidate.recognises(path):
            return candidate
    place = Place(str(path))
    if path.name.endswith(".partial") or Path(f"{path}.partial").is_dir():
        raise place.error("this result is not finished. Run its sweep again, without --part, to finish it.")
    fault = "this folder holds no result" if path.is_dir() else "there is no such file"
    raise place.error(f"{fault}. {_remedy()}")


def check_format_version(attrs: Attributes, place: Place) -> None:
    """Refuses attributes that are not those of a result which this release can read."""
    if "format_version" not in attrs or "sweep" not in attrs:
        raise place.error("this is not a sweepcore result, or it has lost its attributes.")
    if attrs["format_version"] > FORMAT_VERSION:
        found = f"its format is version {attrs['format_version']}"
        raise place.error(f"{found}, and this sweepcore reads up to {FORMAT_VERSION}. Upgrade.")


class StoredResult:
    """A finished result. Creating it reads `attrs` and `variable_attrs` as they are stored, and refuses anything else."""

    def __init__(self, path: Path) -> None:
        self.path, self.format, place = path, _stored_format(path), Place(str(path))
        try:
            self.attrs, self.variable_attrs = self.format.read_attributes(path)
        except (OSError, RuntimeError, ValueError, LookupError, TypeError) as error:
            reason = getattr(error, "strerror", None) or error
            remedy = self.format.reading_remedy(path) or _remedy()
            raise place.error(f"this cannot be read as a result ({reason}). {remedy}") from None
        check_format_version(self.attrs, place)

    def arrays(self, lost: Mapping[str, Array]) -> AbstractContextManager[dict[str, StoredArray]]:
        return self.format.arrays(self.path, lost)

    def has_plots(self, plots: dict[str, Any]) -> bool:
        return bool(json.loads(self.attrs["sweep"]).get("plots", {}) == plots)

    def replace_plots(self, plots: dict[str, Any], folder: PartialFolder) -> None:
        tables = json.loads(self.attrs["sweep"]) | {"plots": plots}
        self.format.replace_sweep(json.dumps(tables), folder)

    def dataset(self) -> "xarray.Dataset":
        """A lazy Dataset: values are read when they are used, and never from another result that has taken the name."""
        result = self.format.open_lazily(self.path.absolute(), self.attrs)
        if "date" in result.coords and result["date"].attrs.get("calendar"):
            dates = result["date"].variable
            dates.values = dates.values.astype("int64").astype("datetime64[s]")
            dates.attrs = {key: value for key, value in dates.attrs.items() if key not in DATE_ATTRIBUTES}
        result.encoding["source"] = str(self.path.absolute())
        for variable in result.variables.values():
            variable.attrs = from_file(variable.attrs)
        return result


def open_result(path: Path) -> "xarray.Dataset":
    """A result as a lazy Dataset, once it has been found whole. A run has checked its own, and need not do so again."""
    stored = StoredResult(path)
    if damage := stored.format.find_damage(path):
        raise OSError(damage.message)
    return stored.dataset()
