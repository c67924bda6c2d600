"""What tells one kernel from another in the cache."""

import numpy as np

from sweepcore.codegen.layout import KernelLayout
from sweepcore.language.couplings import Matrix
from sweepcore.language.traverse import map_nodes, nodes_in, walk


def fingerprint(program: object, layout: KernelLayout) -> str:
    """All that the code for a record of graphs depends on, as text, but for the layout's `form`.

    The values of inputs, literals and data are left out.
    """
    nodes = walk(nodes_in(program))
    position = {node: i for i, node in enumerate(nodes)}

    def described(field: object) -> object:
        if isinstance(field, np.ndarray):
            return None
        if not isinstance(field, Matrix):
            return map_nodes(field, position.__getitem__)
        if field.rows.tiny:
            return field.csr.toarray().tolist()
        return layout.matrices.index(field), field.dense

    graph = [(type(node).__name__, node.space, *map(described, node.fields)) for node in nodes]
    compiled_in = layout.matrices if layout.compiles_patterns else ()
    patterns = [(matrix.csr.indptr.tolist(), matrix.csr.indices.tolist()) for matrix in compiled_in]
    return repr((patterns, graph, described(program)))
