"""The infected states' equations near the disease-free state: x' = F x - V x."""

import enum
from dataclasses import replace
from typing import NamedTuple

from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.language.graph import Node
from sweepcore.language.spaces import entries
from sweepcore.language.traverse import nodes_in, walk

# An entry that is negative by no more than this share of the greatest in its column is 0 but for rounding.
SIGN_ROUNDING = 1e-13
# A pivot below this share of its diagonal entry is what rounding leaves of 0.
SINGULAR = 1e-13


class Spectrum(enum.Enum):
    """What can be asked, by its name in outputs."""

    R0 = "R0"
    GROWTH_RATE = "growth_rate"


class ReproductionProgram(NamedTuple):
    """For each infected state, a `probe` stands for its value. Its `new` infections and other `changes` are linear in those."""

    probes: tuple[Node, ...]
    new: tuple[Node, ...]
    changes: tuple[Node, ...]
    requests: tuple[Spectrum, ...]

    @property
    def size(self) -> int:
        """That of the matrices."""
        return sum(entries(probe.space) for probe in self.probes)

    @property
    def working_rows(self) -> int:
        """About the most rows of lanes that solving it holds, beside the fill of a large matrix's factors."""
        return 8 * sum(entries(node.space) for node in walk(nodes_in(self)))

    def layout(self) -> KernelLayout:
        layout = lay_out(nodes_in(self), (ResultShape(None),) * len(self.requests), registers=1)
        return replace(layout, registers=1, compact=False)
