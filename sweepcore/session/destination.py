"""The place that a result is written to: its format, what it holds already, and whether it has room."""

from pathlib import Path

from sweepcore.analysis.sensitivity import sobol
from sweepcore.base.errors import InputError, Place
from sweepcore.base.writing import has_hard_links, writable_folder
from sweepcore.engine import resources
from sweepcore.engine.partial_folder import restore_replaced
from sweepcore.result.contents import Contents
from sweepcore.result.format import Damage
from sweepcore.result.formats import StoredResult, output_format


class Destination:
    """Creating it chooses the format, by the name. `force` and `extend` are the run's options."""

    def __init__(self, path: Path, contents: Contents, *, force: bool, extend: bool) -> None:
        self.path, self.format = path, output_format(path)
        self._contents, self._force, self._extend = contents, force, extend
        self.warnings: list[str] = []
        self._damage: dict[tuple[int, int], Damage | None] = {}
        restore_replaced(path)

    def stored(self) -> StoredResult | None:
        """The result that lies here, whole or damaged. None if there is none, or if it is to be replaced."""
        try:
            return None if self._force else StoredResult(self.path)
        except InputError:
            return None

    def is_this_sweep(self, stored: StoredResult) -> bool:
        return stored.attrs.get("sweep_digest") == self._contents.plan.record.digest

    def damage(self, stored: StoredResult) -> Damage | None:
        """What is wrong with the result. Finding out reads all of it, so that is done again only if it has been replaced."""
        status = self.path.stat()
        if (stamp := (status.st_ino, status.st_mtime_ns)) not in self._damage:
            self._damage[stamp] = stored.format.find_damage(self.path)
        return self._damage[stamp]

    def holds_whole_sweep(self) -> bool:
        """Whether this sweep is stored here, with every piece intact, and is not to be replaced."""
        stored = self.stored()
        return bool(stored and self.is_this_sweep(stored) and not self.damage(stored))

    def is_done(self) -> bool:
        """Whether this sweep is stored here whole. Anything else is refused, unless it is to be replaced, extended or repaired."""
        if self.holds_whole_sweep():
            return True
        self.format.check_destination(self.path)
        if self._force or self.format.is_vacant(self.path):
            return False
        if (stored := self.stored()) and (self._extend or self.is_this_sweep(stored)):
            return False
        place = Place(str(self.path))
        remedy = "Choose another output, or replace it with --force (force=True)."
        if not stored:
            raise place.error(f"this file exists, and is not a result that can be read whole. {remedy}")
        if not self._contents.plan.fit:
            remedy += " If only the axes' values differ, add --extend (extend=True)."
        raise place.error(f"this file holds a different sweep. {remedy}")

    def check_fits(self) -> None:
        """Refuses a result that the disk has no room for, or whose names the format cannot store. Sets `warnings`."""
        contents, plan = self._contents, self._contents.plan
        extra = sobol.extra_bytes(plan)
        size = contents.bytes + extra
        # Blocks that the workers write are their own checkpoints, but reading them again may take a copy.
        rereads = self._extend or plan.summaries or plan.thresholds or plan.samples
        has_copy = rereads or not self.format.grid_checkpoints(contents)
        has_copy = has_copy or not has_hard_links(writable_folder(self.path))
        resources.check_disk(plan, self.path, size, size if has_copy else extra)
        self.warnings = self.format.check_names(contents, self.path)
