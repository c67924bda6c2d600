"""Each variable of a Zarr result is a folder, so its name must suit the disk."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from sweepcore.base.errors import Place
from sweepcore.base.writing import draft_in, writable_folder


def case_twins(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case."""
    groups = defaultdict(list)
    for name in names:
        groups[name.casefold()].append(name)
    return [group for group in groups.values() if len(group) > 1]


def check_names(names: Collection[str], out: Path) -> list[str]:
    """Refuses names that cannot each have a folder at `out`. Gives warnings of those that could not on other disks."""
    place, warnings = Place(str(out)), []
    for name in names:
        if "\\" in name or name == "zarr.json":
            raise place.error(f"Zarr cannot hold the name {name!r}. Rename it, or write a .nc file.")
    remedy = "Rename one, or write a .nc file."
    for first, second, *_ in case_twins(names):
        if _ignores_case(writable_folder(out)):
            raise place.error(f"this disk does not tell {first!r} from {second!r}, as Zarr needs. {remedy}")
        danger = "a copy of this Zarr result on Windows or macOS would merge their folders and lose one"
        warnings.append(f"{first!r} and {second!r} differ only in case, so {danger}. {remedy}")
    return warnings


def _ignores_case(folder: Path) -> bool:
    (test_file := draft_in(folder)).touch()
    try:
        return test_file.with_name(test_file.name.upper()).exists()
    finally:
        test_file.unlink()
