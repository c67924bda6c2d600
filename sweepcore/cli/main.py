"""Arguments and exit statuses. Nothing heavy is imported until a command needs it."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

from sweepcore.base.errors import InputError, RunError, printable
from sweepcore.base.version import __version__

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class _Parser(argparse.ArgumentParser):
    """Its complaints quote the arguments, which a shell may have taken from the names of files."""

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "sweepcore",
        description="Fast parameter sweeps of ecological and epidemic models.",
        epilog="To begin: sweepcore init fig4 && sweepcore run fig4.toml",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sweepcore {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "Run a sweep file, write its result, and draw its plots beside that.")
    run.add_argument("file", type=Path, metavar="FILE")
    text = "a .nc file or a .zarr folder; by default FILE's name with .nc, here"
    run.add_argument("-o", "--out", type=Path, metavar="OUT.nc", help=text)
    text = "change a key: --set time.dt=0.1"
    run.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
    where = run.add_mutually_exclusive_group()
    text = "threads on this machine; by default one a core"
    where.add_argument("--workers", type=int, metavar="N", help=text)
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask scheduler")
    text = "run on the scheduler that this file names"
    where.add_argument("--scheduler-file", type=Path, metavar="F", help=text)
    add_switch = partial(run.add_argument, action="store_true")
    add_switch("--dry-run", help="show the size and the time it would take, and stop")
    add_switch("--force", help="replace the output, even if it holds another sweep")
    condition = "the output holds this sweep with other axis values or fewer replicates"
    add_switch("--extend", help=f"{condition}: compute only the new points")
    text = "compute only part I of N, as one job of an array; a last run without --part writes the result"
    run.add_argument("--part", metavar="I/N", help=text)
    add_switch("--no-plots", help="draw nothing")
    add_switch("--quiet", help="print only warnings and errors")

    plot = command("plot", "Draw a result's plots again.")
    plot.add_argument("result", type=Path, metavar="OUT.nc")
    formats = ("png", "pdf", "svg")
    plot.add_argument("--format", action="append", default=[], choices=formats, help="may be repeated")
    info = command("info", "Summarise a result.")
    info.add_argument("result", type=Path, metavar="OUT.nc")
    info.add_argument("--config", action="store_true", help="print a sweep file that makes it again")
    export = command("export", "Write a result as a tidy CSV table.")
    export.add_argument("result", type=Path, metavar="OUT.nc")
    export.add_argument("-o", "--out", type=Path, metavar="OUT.csv", help="by default beside the result")
    export.add_argument("--force", action="store_true", help="replace the table if it exists")
    models = command("models", "List the built-in models, or show one.")
    models.add_argument("name", nargs="?", metavar="NAME")
    init = command("init", "List the bundled sweep files, or copy one here.")
    init.add_argument("example", nargs="?", metavar="EXAMPLE")
    reproduce = command("reproduce", "Make the three papers' figures, and check their numbers.")
    text = "by default ./reproduction"
    reproduce.add_argument("-o", "--out", type=Path, default="reproduction", metavar="FOLDER", help=text)
    return parser


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit status. Errors that users can mend are printed without a traceback."""
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show Δτ must not stop a run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return DONE
    handlers = {number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    resume = ""
    if arguments.command == "run" and not arguments.dry_run:
        resume = " Run the same command again to go on from the last checkpoint."
    try:
        from sweepcore.cli import commands

        succeeded = getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"Error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail(f"Interrupted.{resume}", INTERRUPTED)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (RunError, OSError) as error:
        return _fail(f"Error: {error}{resume}", FAILED)
    except MemoryError:
        return _fail(f"Error: out of memory. Use fewer workers.{resume}", FAILED)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return DONE if succeeded else FAILED


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
