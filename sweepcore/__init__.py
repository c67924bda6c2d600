"""Fast parameter sweeps of ecological and epidemic models. Only the names here are public."""

import importlib
from typing import TYPE_CHECKING

from sweepcore.base.errors import InputError, RunError
from sweepcore.base.version import __version__

__all__ = ["InputError", "Model", "RunError", "__version__", "function", "plot", "run", "sweep"]

if TYPE_CHECKING:
    from sweepcore.api import function, plot, run, sweep
    from sweepcore.model.model import Model
else:
    # Loaded on first use, so that `sweepcore --help` does not wait for NumPy.
    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(importlib.import_module("sweepcore.api"), name)
        raise AttributeError(f"module 'sweepcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
