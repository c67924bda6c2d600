"""One function for each command. Each returns whether it succeeded."""

import io
import json
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sweepcore import examples
from sweepcore.base.errors import Place, counted, duration_text, printable, suggest
from sweepcore.base.writing import check_writable, replacing

if TYPE_CHECKING:
    import xarray


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def _named(result: Path) -> Path:
    """A result's path with a name, from which others can be made. A folder may have been given as `.`."""
    return result.resolve() if result.name in ("", "..") else result


def run(arguments: Namespace) -> bool:
    """Runs a sweep file, says what came of it, and draws its plots. It fails if no point succeeded."""
    from sweepcore.engine.engine import ignore
    from sweepcore.engine.parts import Part
    from sweepcore.engine.progress import Progress
    from sweepcore.inputs.sweep import from_file
    from sweepcore.planner.planner import make_plan
    from sweepcore.result.fitted import estimate_lines
    from sweepcore.result.formats import FORMATS, StoredResult
    from sweepcore.result.info import messages, method_lines
    from sweepcore.session.session import Options, Session

    began = time.monotonic()
    sweep = from_file(arguments.file, arguments.set)
    out: Path = arguments.out or Path(arguments.file.stem + FORMATS[0].suffix)
    progress = Progress(not arguments.quiet)
    client = None
    if arguments.scheduler is not None or arguments.scheduler_file:
        from sweepcore.engine.connection import connect

        client = partial(connect, arguments.scheduler, arguments.scheduler_file, progress)
    part = None if arguments.part is None else Part.parse(arguments.part)
    options = Options(progress, arguments.workers, client, arguments.force, arguments.extend, part)
    session = Session(make_plan(sweep), options)
    if out.resolve() in [Path(path).resolve() for path in (arguments.file, *session.plan.record.checksums)]:
        raise Place(str(out)).error("the result would take the place of an input. Choose another output.")
    if arguments.dry_run:
        _say(*session.forecast(out))
        return True
    computed = session.compute_part(out) if part else session.to_file(out)
    points, duration = session.plan.grid.size, duration_text(time.monotonic() - began)
    say: Callable[..., None] = ignore if arguments.quiet else _say
    if not computed:
        say(f"{out} already holds this sweep, so nothing was computed.")
    elif part:
        say(
            f"Saved part {part.number} of {part.count} beside {out} in {duration}. "
            "When the parts have ended, run the same command without --part."
        )
    else:
        say(f"Wrote {out}: {counted(points, 'point')} in {duration}.")
    if part:
        return True
    stored = StoredResult(out)
    if session.plan.fit:
        with stored.dataset() as result:
            say(*(printable(line, keep="") for line in estimate_lines(result)))
    say(*method_lines(stored.attrs, stored.variable_attrs))
    say(*(f"Note: {line}" for line in messages(stored.attrs, "notes")))
    sys.stdout.flush()
    for line in messages(stored.attrs, "warnings"):
        progress.tell(f"Warning: {line}")
    if stored.attrs["failed_points"] == points:
        progress.tell("Error: no point succeeded.")
        return False
    if not arguments.no_plots:
        _draw(stored.dataset(), out, [], say)
    return True


def _draw(result: "xarray.Dataset", path: Path, formats: list[str], say: Callable[..., None]) -> None:
    """Draws the plots of the result at `path` beside it, and closes the result."""
    from sweepcore.plots.figures import save

    with result:
        for figure in save(result, _named(path), formats):
            say(f"Drew {figure}")


def plot(arguments: Namespace) -> bool:
    """Draws a result's plots beside it."""
    from sweepcore.result.formats import open_result

    _draw(open_result(arguments.result), arguments.result, arguments.format, _say)
    return True


def info(arguments: Namespace) -> bool:
    """Prints a result's summary, or a sweep file that makes it again."""
    from sweepcore.result import config, formats
    from sweepcore.result.info import describe_result

    if arguments.config:
        text = config.config(formats.StoredResult(arguments.result).attrs)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        print(text, end="")
        return True
    with formats.open_result(arguments.result) as result:
        _say(describe_result(result))
    return True


def export(arguments: Namespace) -> bool:
    """Writes a result as CSV. No file is written unless all can be."""
    from sweepcore.result import export
    from sweepcore.result.formats import open_result

    with open_result(arguments.result) as result:
        files = export.csv_files(result, arguments.out or _named(arguments.result).with_suffix(".csv"))
        inputs = [Path(name).resolve() for name in json.loads(result.attrs.get("input_checksums", "{}"))]
        for path in files:
            check_writable(path)
            place = Place(str(path))
            if path.resolve() == arguments.result.resolve():
                raise place.error("this is the result itself. Choose another output.")
            if path.resolve() in inputs:
                raise place.error("this is one of the sweep's data files. Choose another output, with -o.")
            if path.exists() and not arguments.force:
                raise place.error("this file exists. Choose another output, or replace it with --force.")
        for path, names in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            export.write_csv(result, names, path)
            _say(f"Wrote {path}")
    return True


def models(arguments: Namespace) -> bool:
    """Lists the built-in models, or describes one model."""
    from sweepcore.model.description import describe
    from sweepcore.model.model import builtin_names, load

    if arguments.name:
        _say(describe(load(arguments.name, Place(), Path())))
        return True
    for name in builtin_names():
        _say(f"{name:20}{load(name, Place(), Path()).description.splitlines()[0]}")
    return True


def init(arguments: Namespace) -> bool:
    """Lists the examples, or copies one here with its data. It overwrites nothing that differs."""
    bundled = examples.examples()
    if not arguments.example:
        _say(*(f"{name:22}{examples.first_line(path)}" for name, path in bundled.items()))
        return True
    name = arguments.example.removesuffix(".toml")
    if name not in bundled:
        raise Place().error(f"there is no example {name!r}. {suggest(name, bundled)}")
    files = {
        Path(file): (examples.FOLDER / file).read_bytes()
        for file in (f"{name}.toml", *examples.files_named_by(bundled[name]))
    }
    for path, content in files.items():
        check_writable(path)
        if path.exists() and path.read_bytes() != content:
            remedy = "Move it away first."
            raise Place(str(path)).error(f"this file exists, and differs from the example. {remedy}")
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
        _say(f"Wrote {path}")
    _say(f"Next: sweepcore run {name}.toml")
    return True


def reproduce(arguments: Namespace) -> bool:
    """Checks the three papers. It fails if any verdict is not the expected one."""
    from sweepcore.papers.report import reproduce

    return reproduce(arguments.out, _say)
