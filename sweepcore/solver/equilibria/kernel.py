"""The kernel that runs a whole search for an equilibrium in each lane, with a dense Jacobian from the model's derivatives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.codegen.literals import with_literals
from sweepcore.codegen.nodes import Variable, array_rows, entry_number, verbatim
from sweepcore.codegen.writer import Writer
from sweepcore.language.calculus import finite_derivatives
from sweepcore.language.couplings import total
from sweepcore.language.graph import ZERO, Node, State, equal, where
from sweepcore.language.spaces import Space, entry_count, entry_offsets
from sweepcore.language.traverse import Names, nodes_in, walk
from sweepcore.solver.equilibria.problem import SteadyProblem
from sweepcore.solver.equilibria.search import End, Rules, Symbols, search_rules
from sweepcore.solver.equilibria.terms import OF_RATES, magnitude_of, measures, scale_of
from sweepcore.solver.inner_runs import Given
from sweepcore.solver.program import KernelLoader, Run, Solver, make_run


def search_givens(size: int) -> tuple[Node, ...]:
    """What stands for the fields of `Searches`, and then for those of `Totals`, with the weights column by column."""
    symbols = Symbols(size)
    (dim,) = symbols.space.dims
    own = (Given(x, x.space) for x in symbols.given)
    return *own, Given("weights", Space((dim, dim.column))), Given("amounts", symbols.space)


class SearchProgram(NamedTuple):
    """The `rules` of a search, and the graphs that `terms.measures` gives for these `unknowns`."""

    unknowns: tuple[Node, ...]
    measures: tuple[tuple[Node, ...], ...]
    leaks: Node
    rules: Rules
    givens: tuple[Node, ...]

    @property
    def size(self) -> int:
        return sum(entry_count(x.space) for x in self.unknowns)

    @property
    def working_rows(self) -> int:
        widest = max(entry_count(node.space) for node in walk(nodes_in(self)))
        return 40 * self.size + 6 * widest

    @property
    def values_per_point(self) -> int:
        return 0

    def layout(self) -> KernelLayout:
        vector = ResultShape(Symbols(self.size).space)
        results = vector, vector, ResultShape(None)
        # The rules are written once, in loops, so only the model's own graphs say whether the kernel is large.
        layout = lay_out(nodes_in((self.measures, self.leaks)), results, registers=2)
        return replace(layout, inputs=lay_out(nodes_in(self), results, registers=2).inputs)

    def solver(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Solver:
        return kernel_of(self)

    def result_names(self, names: Names) -> list[str]:
        return ["root", "root_error", "how_it_ended"]

    def write(self, code: Writer) -> None:
        _SearchWriter(self, code).write()


class _SearchWriter:
    """Keeps each vector of a search in rows of the workspace. The model reads the same rows, unknown by unknown."""

    def __init__(self, program: SearchProgram, code: Writer) -> None:
        self._program, self._code, self._size = program, code, program.size
        self._symbols = s = Symbols(program.size)
        self._variables: dict[Node, Variable] = {}
        for node in (*walk(nodes_in(program.rules)), *s.given):
            if isinstance(node, State) and node not in self._variables and node not in s.solutions:
                self._variables[node] = code.declare(node.fields[0][1], node.space)
        self._right = code.array("right_sides", code.reserve(len(s.solutions) * self._size))
        for i, symbol in enumerate(s.solutions):
            self._variables[symbol] = array_rows(self._right, s.space, str(i * self._size))
        self._sizes, self._magnitudes = (code.declare(name, s.space) for name in ("sizes", "magnitudes"))
        self._meanings: dict[Node, Node] = dict(self._variables.items())
        for name, vector in (
            (lambda x: x, self[s.x]),
            (magnitude_of, self._magnitudes),
            (scale_of, self[s.scale]),
        ):
            self._meanings |= zip(map(name, program.unknowns), self._by_unknown(vector), strict=True)

    def __getitem__(self, symbol: Node) -> Variable:
        return self._variables[symbol]

    def _by_unknown(self, vector: Variable) -> list[Variable]:
        spaces = [x.space for x in self._program.unknowns]
        offsets = entry_offsets(spaces)
        return [
            array_rows(vector.storage, space, str(first))
            for space, first in zip(spaces, offsets, strict=False)
        ]

    def _read(self, roots: Sequence[Node]) -> list[Node]:
        return self._code.substitute(roots, self._meanings)

    def _values(self, pairs: Sequence[tuple[Node, Node]]) -> dict[Variable, Node]:
        return dict(zip((self[x] for x, _ in pairs), self._read([value for _, value in pairs]), strict=True))

    def write(self) -> None:
        code, s, program, rules = self._code, self._symbols, self._program, self._program.rules
        *givens, weights, amounts = program.givens
        code.assign(dict(zip(map(self.__getitem__, s.given), givens, strict=True)))
        weights = code.variable("weights", weights)
        code.assign(self._values(rules.first) | {self[s.total_gap]: ZERO, self[s.total_terms]: ZERO})
        code.assign({self[s.end]: where(code.cause, End.UNDEFINED, End.RUNNING)})
        is_running = equal(self[s.end], End.RUNNING)
        with code.loop():
            code.leave_unless(is_running)
            code.assign(
                dict(
                    zip(
                        (self._sizes, self._magnitudes),
                        self._read([rules.sizes, rules.magnitudes]),
                        strict=True,
                    )
                )
            )
            targets = [
                x for symbol in (s.rates, s.terms, s.own_terms) for x in self._by_unknown(self[symbol])
            ]
            found = self._read([*nodes_in(program.measures), program.leaks])
            code.assign(dict(zip([*targets, self[s.leaks]], found, strict=True)))
            with code.when(self[s.is_total]):
                self._write_totals(weights, amounts)
            self._write_solution(weights)
            code.set(self._values(rules.following), only=code.variable("is_running", is_running))
        code.assign({code.result(i): self[x] for i, x in enumerate((s.x, s.error, s.end))})

    def _write_totals(self, weights: Variable, amounts: Node) -> None:
        code, s = self._code, self._symbols
        (dim,) = s.space.dims
        gap, terms = (array_rows(self[x].storage, Space((dim.column,))) for x in (s.total_gap, s.total_terms))
        code.assign({gap: total(weights * self[s.x], dim), terms: total(abs(weights) * self._sizes, dim)})
        code.assign({self[s.total_gap]: amounts - self[s.total_gap]})

    def _write_solution(self, weights: Variable) -> None:
        """Fills the matrix column by column, each from one directional derivative of the rates, and solves."""
        code, s, size, program = self._code, self._symbols, self._size, self._program
        factors, diagonal, direction, product = (
            code.declare(name, s.space) for name in ("row_factors", "diagonal", "direction", "product")
        )
        rules = program.rules
        targets = [factors, diagonal, *map(self.__getitem__, s.solutions)]
        code.assign(
            dict(
                zip(targets, self._read([rules.row_factors, rules.diagonal, *rules.right_sides]), strict=True)
            )
        )
        matrix = code.array("matrix", code.reserve(size * size))
        moved = dict(zip(program.unknowns, self._by_unknown(direction), strict=True))
        products = self._read(finite_derivatives(list(program.measures[0]), moved))
        with code.counting("column", size) as column:
            is_own = equal(entry_number(s.space), verbatim(f"lanes({column})"))
            code.assign({direction: where(is_own, self._sizes, 0)})
            code.assign(dict(zip(self._by_unknown(product), products, strict=True)))
            first = f"{size} * {column}"
            of_total = array_rows(weights.storage, s.space, first) * array_rows(
                self._sizes.storage, None, column
            )
            entries = factors * where(self[s.is_total], of_total, -product) + where(is_own, diagonal, 0)
            code.assign({array_rows(matrix, s.space, first): entries})
        code.assign(
            {self[s.sign]: verbatim(f"solve_pivoted({size}, {len(s.solutions)}, {matrix}, {self._right})")}
        )


def make_search_run(problem: SteadyProblem, names: Names) -> Run:
    """The run of the search kernel, which serves for other numbers in the equations too."""
    unknowns = tuple(unknown.symbol for unknown in problem.sought)
    *vectors, leaks = measures(problem)
    givens = search_givens(problem.sought_size)
    labels = ("start", "scale", "repulsion", "manner", "first_reach", "is_total", "weights", "amounts")
    names = names | {x: f"given_{label}" for x, label in zip(givens, labels, strict=True)}
    graphs = tuple(map(tuple, vectors))
    run = make_run(SearchProgram(unknowns, graphs, leaks, search_rules(problem, OF_RATES), givens), (), names)
    program, names = cast(SearchProgram, run.program), dict(run.names)
    (graphs, leaks), literals = with_literals((program.measures, program.leaks), names)
    program = program._replace(measures=graphs, leaks=leaks)
    return run._replace(program=program, names=tuple(names.items()), literals=literals)
