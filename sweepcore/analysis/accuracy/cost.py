"""Decides whether a sweep is cheap enough for trials to run it whole. It counts operations, and reads no clock."""

import math

from sweepcore.language.couplings import MatrixProduct
from sweepcore.language.graph import Node, is_static
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import walk
from sweepcore.plan.plan import Plan
from sweepcore.solver.stepping import SteppingProgram

# The operations that the finer run of a cheap sweep may take. Its trial is then some tens of milliseconds on one core.
_CHEAP = 8e8
# What Python spends on each point, and on each value that trials compare, in the same operations.
_PER_POINT, _PER_VALUE = 25_000, 4000
# In one stage: the operations that step one value, and those that follow one which is read between steps.
_PER_COMPONENT, _PER_OBSERVED = 8, 6


def _operations(node: Node) -> int:
    if isinstance(node, MatrixProduct):
        return int(node.matrix.csr.nnz) * entry_count(node.space) // node.matrix.rows.size
    return entry_count(node.space) * (node.operation.cost if node.operation else 1)


def _per_stage(program: SteppingProgram) -> float:
    rates = sum(
        _operations(node) for node in walk(program.stepped, is_static) if node.args and not is_static(node)
    )
    components = sum(entry_count(rate.space) for rate in program.integrands)
    observed = sum(entry_count(x.space) for x in program.stepped) - components
    return rates + _PER_COMPONENT * components + _PER_OBSERVED * observed


def affordable_stages(plan: Plan) -> float:
    """How many stages each point may take, for the sweep to be cheap. It is 0 or less if none may."""
    job = plan.job
    lengths = (math.prod(job.lengths[dim] for dim in x.value.sequences) for x in job.measures)
    values = sum(entry_count(x.value.space) * length for x, length in zip(job.measures, lengths, strict=True))
    spare = _CHEAP / plan.grid.size - _PER_POINT - _PER_VALUE * values
    # The long run's trials make up to two more runs.
    return spare / (sum(map(_per_stage, plan.programs)) * (3 if job.nudged_readings else 1) + 1)
