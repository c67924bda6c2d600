"""The planner's half of a kind of computation. `solver/program.py` has the engine's half.

To add a kind, subclass `Computation` and list the class in `registry.COMPUTATIONS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.checks import Check
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node
from sweepcore.language.syntax import Expression
from sweepcore.planner.requests import Requests, Use
from sweepcore.solver.program import Run


@dataclass(frozen=True)
class Work:
    """The `runs` that give a computation's results in one scenario, with `warnings` for the user.

    A point meets these `checks` after the model's. Those of the data series and of the requests follow, unless they
    are among these.
    """

    runs: tuple[Run, ...]
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...] = ()


class Computation(ABC):
    """A way to get values for outputs from a model, such as stepping it through time.

    There is one instance for the point and one for its baseline. It is made when the model is bound, so that a
    mistake in its table shows even if no output reads it, and it never changes afterwards: what outputs ask of it
    comes back to it as `Requests`. Where two kinds give one name, the later in the registry wins. Where they give one
    function, a call goes to the first that `claims` it.

    Attributes:
        hints: For each of its names, what to say to a sweep that uses the name without having this computation.
        names: The names that it gives to outputs. The model's and the sweep's own names win over these.
        changing_names: For each name that it gives to the insides of reductions, what binds it in a scope.
        takes_initial_values: Whether its runs start from the values that `time.initial` names.
    """

    hints: ClassVar[Mapping[str, str]] = {}
    names: tuple[str, ...] = ()
    changing_names: Mapping[str, Callable[[Scope, Expression], Node]] = MappingProxyType({})
    takes_initial_values: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def is_in(cls, sweep: Sweep) -> bool:
        """Whether a sweep has this computation."""

    def __init__(self, scope: Scope, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def value(self, use: Use) -> Node:
        """The graph of the one of `names` that is used."""
        raise NotImplementedError

    def functions(self) -> Mapping[str, Signature]:
        """The functions that outputs may call. Each `build` takes the `Use`, and then the arguments as parsed."""
        return {}

    def claims(self, args: Sequence[Node]) -> bool:
        """Whether a call with these parsed arguments is meant for it, if another kind has a function of that name too."""
        return True

    def initial_values(self, use: Use) -> Mapping[Node, Node]:
        """The states' values that it gives under the name in `time.initial`, which is that of the `use`."""
        return {}

    @abstractmethod
    def work(self, requests: Requests, scope: Scope) -> Work:
        """The runs that give the requested results, of which there is at least one. `scope` is a copy of its own."""

    def notes(self, requests: Requests, scope: Scope) -> Iterable[str]:
        """Notes for the user on what was asked at the point, which may be nothing."""
        return ()
