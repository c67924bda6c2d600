"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sweepcore.base.errors import Place, brief, printable, suggest
from sweepcore.engine.progress import Progress, interactive
from sweepcore.inputs.function_inputs import with_inputs
from sweepcore.inputs.sweep import Sweep, from_file, from_tables
from sweepcore.model.model import Model
from sweepcore.planner.planner import make_plan
from sweepcore.result.formats import StoredResult, open_result
from sweepcore.result.info import messages
from sweepcore.session.function import Function
from sweepcore.session.session import Options, Session

if TYPE_CHECKING:
    import xarray
    from distributed import Client
    from matplotlib.figure import Figure

_Path: TypeAlias = str | os.PathLike[str]
_Keys: TypeAlias = Mapping[str, Any] | None


def sweep(
    model: _Path | Mapping[str, Any] | Model,
    *,
    groups: _Keys = None,
    parameters: _Keys = None,
    network: _Keys = None,
    data: _Keys = None,
    axes: _Keys = None,
    samples: _Keys = None,
    fit: _Keys = None,
    replicates: _Keys = None,
    time: _Keys = None,
    equilibria: _Keys = None,
    baseline: _Keys = None,
    outputs: _Keys = None,
    summaries: _Keys = None,
    thresholds: _Keys = None,
    plots: _Keys = None,
    out: _Path | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    force: bool = False,
    extend: bool = False,
    **unknown: object,
) -> "xarray.Dataset":
    """Run a sweep. The keywords up to `plots` are a sweep file's tables, and arrays may stand for lists.

    Args:
        model: A built-in's name, the path of a model file, a dict of its tables, or a `Model`.
        out: A netCDF file (.nc) or a Zarr folder (.zarr) to write. The run can then resume, and the result is read back lazily.
        workers: Threads on this machine. By default, one for each core.
        client: A dask.distributed client to run on instead.
        progress: Whether to show progress. By default, on a terminal and in a notebook.
        force: Replace `out`, even if it holds another sweep.
        extend: `out` holds this sweep with other axis values or fewer replicates. Compute only the points that it lacks.

    Returns:
        A variable for each output, over (*axes, draw, sample, replicate, patch, *groups, time or cycle), any summaries, and each point's `status`.

    Raises:
        InputError: Something is wrong with the sweep. Nothing has been computed.
        RunError: The run could not be finished.

    >>> decay = {"parameters": {"k": 1}, "states": {"x": {"initial": 1, "rate": "-k * x"}}}
    >>> result = sweep(
    ...     decay, axes={"k": [0.5, 1, 2]}, time={"stop": 2, "dt": 0.01}, outputs={"half_life": "first_time(x < 0.5)"}
    ... )
    >>> result.half_life.round(4).values.tolist()
    [1.3863, 0.6931, 0.3466]
    """
    arguments = dict(locals())
    _refuse_unknown(unknown, sweep)
    # The arguments are the tables, apart from the keywords that `run` takes too.
    tables = {key: x for key, x in arguments.items() if key not in (*(run.__kwdefaults__ or ()), "unknown")}
    written = from_tables(tables, Place(), Path())
    return _execute(written, out, _options(workers, client, progress, force, extend))


def run(
    file: _Path,
    *,
    out: _Path | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    force: bool = False,
    extend: bool = False,
) -> "xarray.Dataset":
    """Run a sweep file. The keywords and the result are those of `sweep`.

    >>> run("no_such_sweep.toml")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    sweepcore.base.errors.InputError: there is no file no_such_sweep.toml. ...
    """
    return _execute(from_file(_path(file, "file")), out, _options(workers, client, progress, force, extend))


def function(
    model: _Path | Mapping[str, Any] | Model,
    inputs: Sequence[str],
    *,
    groups: _Keys = None,
    parameters: _Keys = None,
    network: _Keys = None,
    data: _Keys = None,
    replicates: _Keys = None,
    time: _Keys = None,
    equilibria: _Keys = None,
    baseline: _Keys = None,
    outputs: _Keys = None,
    **unknown: object,
) -> Function:
    """Make a model a function of some of its parameters, to call many times. The keywords are those of `sweep`.

    Args:
        model: A built-in's name, the path of a model file, a dict of its tables, or a `Model`.
        inputs: The parameters that each call gives: by name, as arrays that broadcast, or along the last dimension of one array.

    Returns:
        A function that gives a dict of the outputs and each point's `status`. That is 0 for ok. A point that is invalid (1), has
        diverged (2), is out of bounds (3) or has not converged (4) has NaN outputs. The function can be pickled, and called from several threads.

    Raises:
        InputError: Something is wrong with the model or the tables.

    >>> decay = {"parameters": {"k": 1}, "require": ["k >= 0"], "states": {"x": {"initial": 1, "rate": "-k * x"}}}
    >>> f = function(decay, ["k"], time={"stop": 2}, outputs={"left": "final(x)"})
    >>> found = f(k=[0.5, 1, -1])
    >>> found["left"].round(4).tolist(), found["status"].tolist()
    ([0.3679, 0.1353, nan], [0, 0, 1])
    """
    tables = {key: x for key, x in locals().items() if key not in ("inputs", "unknown")}
    if misplaced := [name for name in unknown if name in (sweep.__kwdefaults__ or ())]:
        raise Place(keys=misplaced[0]).error(
            "only a sweep takes this. A function is given its points when it is called."
        )
    _refuse_unknown(unknown, function)
    written = with_inputs(from_tables(tables, Place(), Path()), inputs)
    plan, progress = make_plan(written), Progress(interactive())
    made = Function(plan, written.inputs, progress)
    _report(plan.notes, plan.warnings, progress, stacklevel=3)
    return made


def plot(result: "xarray.Dataset | _Path", plots: _Keys = None) -> "list[Figure]":
    """Draw a result, or the result in a file, and return the figures. Each one's label is its plot's name.

    `plots` is a [plots] table, to use in place of the sweep's own.

    >>> growth = {"states": {"x": {"initial": 0.1, "rate": "x * (1 - x)"}}}
    >>> result = sweep(growth, time={"stop": 10, "dt": 0.1}, outputs={"x": "series(x)"})
    >>> [figure.get_label() for figure in plot(result)]
    ['x']
    """
    import xarray

    from sweepcore.plots.figures import Figures, draw

    if isinstance(result, xarray.Dataset):
        return Figures(figure for _, figure in draw(result, plots))
    if isinstance(result, xarray.DataArray):
        remedy = 'give the whole result, and name the variable: plots={"a": {"value": …}}.'
        raise Place(keys="result").error(remedy)
    with open_result(_path(result, "result")) as opened:
        return plot(opened, plots)


def _refuse_unknown(keywords: Mapping[str, object], entry: Callable[..., object]) -> None:
    if keywords:
        name = next(iter(keywords))
        raise Place(keys=name).error(f"unknown keyword. {suggest(name, entry.__kwdefaults__ or ())}")


def _path(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise Place(keys=name).error(f"found {brief(value)}, but this must be a path.")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def _options(
    workers: int | None, client: object, progress: bool | None, force: bool, extend: bool
) -> Options:
    if client is not None and not hasattr(client, "submit"):
        place = Place(keys="client")
        raise place.error(f"found {brief(client)}, but this must be a dask.distributed.Client.")
    shown = Progress(interactive() if progress is None else progress)
    return Options(shown, workers, None if client is None else partial(nullcontext, client), force, extend)


def _execute(written: Sweep, out: _Path | None, options: Options) -> "xarray.Dataset":
    session = Session(make_plan(written), options)
    if out is None:
        result = session.in_memory().dataset()
    else:
        session.to_file(_path(out, "out"))
        result = StoredResult(_path(out, "out")).dataset()
    _report(
        messages(result.attrs, "notes"), messages(result.attrs, "warnings"), options.progress, stacklevel=4
    )
    return result


def _report(notes: list[str], problems: list[str], progress: Progress, stacklevel: int) -> None:
    """Shows notes as progress, and raises warnings at the user's own line, which is `stacklevel` calls up."""
    for line in notes:
        progress.say(f"Note: {line}")
    for line in problems:
        warnings.warn(printable(line), stacklevel=stacklevel)
