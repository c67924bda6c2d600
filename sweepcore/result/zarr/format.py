"""The Zarr format: a folder, whose chunks the workers write themselves.

It is built as a draft inside the partial folder, and moved into place once every file of it has been checked. This
module does not load the zarr library, which most of the others beside it do.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sweepcore.base.errors import Place, RunError, listing
from sweepcore.base.writing import check_writable, writable_folder
from sweepcore.engine.checkpoints import CheckpointsFactory
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.language.operations import Array
from sweepcore.result.contents import Contents
from sweepcore.result.format import Damage, Format, StoredArray
from sweepcore.result.store import Store
from sweepcore.result.variables import Attributes
from sweepcore.result.zarr.names import check_names

if TYPE_CHECKING:
    import xarray

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
_EXPENDABLE = (*_METADATA, ".DS_Store", "Thumbs.db", "desktop.ini")


class Zarr(Format):
    """Version 3 of the Zarr specification."""

    name = "Zarr"
    suffix = ".zarr"
    container = "folder"

    def is_vacant(self, out: Path) -> bool:
        return not (out.is_file() or (out.is_dir() and any(out.iterdir())))

    def check_destination(self, out: Path) -> None:
        if not out.is_dir():
            check_writable(out)
            return
        place = Place(str(out))
        if not self.is_vacant(out) and not _is_node(out):
            raise place.error("this folder is not a Zarr store, so it is left alone. Choose another output.")
        own = (*_EXPENDABLE, *_listed_variables(out))
        if others := sorted(x.name for x in out.iterdir() if x.name not in own and not _is_node(x)):
            remedy = "Move that away, or choose another output."
            raise place.error(f"{listing(others, 4)} in this folder would be lost. {remedy}")
        if Path.cwd().is_relative_to(out.resolve()):
            raise place.error("this folder cannot be replaced from inside. Change to another folder first.")
        writable_folder(out)

    def check_names(self, contents: Contents, out: Path) -> list[str]:
        return check_names(contents.variables, out)

    def grid_checkpoints(self, contents: Contents) -> CheckpointsFactory:
        from sweepcore.result.zarr.chunks import ChunkCheckpoints

        return partial(ChunkCheckpoints, contents)

    @contextlib.contextmanager
    def writing(self, contents: Contents, folder: PartialFolder) -> Iterator[Store]:
        from sweepcore.result.zarr.damage import find_damage
        from sweepcore.result.zarr.writing import ZarrStore

        with folder.draft() as draft, folder.draft() as scratch:
            yield (store := ZarrStore(contents, draft, scratch))
            store.finish()
            # A summary would have read a chunk that was lost in the meantime as NaN, so what was read is checked again.
            if find_damage(draft, set(store.collected).difference(store.chunks_read)):
                raise RunError(f"a chunk in {folder.path} was lost or damaged during the run.")
            folder.publish(draft, synced=[draft / name / "c" for name in store.collected])

    def replace_sweep(self, sweep: str, folder: PartialFolder) -> None:
        """Zarr's own calls would write the group's file twice, by way of a draft inside the result."""
        file = folder.output / "zarr.json"
        metadata = json.loads(file.read_bytes())
        metadata["attributes"]["sweep"] = sweep
        with folder.draft() as draft:
            draft.write_text(json.dumps(metadata, indent=2))
            folder.publish(draft, file)

    def recognises(self, path: Path) -> bool:
        return (path / "zarr.json").is_file()

    def find_damage(self, path: Path) -> Damage | None:
        from sweepcore.result.zarr.damage import find_damage

        return find_damage(path)

    def read_attributes(self, path: Path) -> tuple[Attributes, dict[str, Attributes]]:
        from sweepcore.result.zarr.reading import from_json, open_group, variable_names

        group = open_group(path)
        return from_json(group.attrs), {name: from_json(group[name].attrs) for name in variable_names(group)}

    @contextlib.contextmanager
    def arrays(self, path: Path, lost: Mapping[str, Array]) -> Iterator[dict[str, StoredArray]]:
        from sweepcore.result.zarr.reading import ZarrArray, open_group

        yield {name: ZarrArray(array, lost.get(name)) for name, array in open_group(path, lost).arrays()}

    def open_lazily(self, path: Path, attrs: Attributes) -> "xarray.Dataset":
        from sweepcore.result.zarr.dataset import open_lazily

        return open_lazily(path)


def _is_node(path: Path) -> bool:
    """Whether a folder is a Zarr group or array, of any version."""
    return any((path / name).is_file() for name in _METADATA)


def _listed_variables(out: Path) -> list[str]:
    """The variables that a result's metadata lists. A damaged one's folder may no longer show what it is."""
    try:
        return list(json.loads((out / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"])
    except (OSError, ValueError, LookupError, TypeError):
        return []
