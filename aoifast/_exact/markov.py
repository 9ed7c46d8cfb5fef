"""The long run of any sparse Markov chain, periodic or reducible."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from aoifast._model.arrays import Floats, Ints


def reachable(graph: sparse.csr_array, start: int) -> Ints:
    """The states that `start` leads to, itself included, in ascending order."""
    return np.sort(csgraph.breadth_first_order(graph, start, return_predecessors=False))


def closed_classes(matrix: sparse.csr_array) -> Ints:
    """Each state's closed class, counted from 0, or −1 if the state is transient."""
    count, component = csgraph.connected_components(matrix, connection="strong")
    source = np.repeat(component, np.diff(matrix.indptr))
    closed = np.ones(count, dtype=bool)
    closed[source[source != component[matrix.indices]]] = False
    return np.asarray(np.where(closed, np.cumsum(closed) - 1, -1)[component])


def _outflow(matrix: sparse.csr_array) -> sparse.csr_array:
    """I − P, with the diagonal summed from the other entries so that tiny ones survive."""
    moves = matrix - sparse.diags_array(matrix.diagonal())
    return sparse.diags_array(moves.sum(axis=1)) - moves


def _factor(matrix: sparse.csr_array) -> Any:
    try:
        return splu(matrix.tocsc(), diag_pivot_thresh=0.01, relax=1, panel_size=1)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise ValueError(
            "success is too close to 0 or 1 for this chain to be solved in floating point; "
            "use exactly 0 or 1, or a value at least 1e-9 away"
        ) from None


def factor_balance(matrix: sparse.csr_array, anchor: Ints) -> Any:
    """LU factors of I − P, with 1 added in each row at the column `anchor[row]`.

    Each closed class, with the states that lead to it, must share one anchor. Solving for costs
    gives relative values, which equal the long-run mean cost at the anchor. The transposed solve
    for masses at the anchors spreads them as the stationary distributions do.
    """
    size = len(anchor)
    border = sparse.csr_array((np.ones(size), anchor, np.arange(size + 1)), shape=(size, size))
    return _factor(_outflow(matrix) + border)


def long_run_shares(matrix: sparse.csr_array, start: int) -> Floats:
    """The expected share of time in each state, for a chain that begins in `start`."""
    shares = np.zeros(matrix.shape[0])
    reached = reachable(matrix, start)
    matrix = matrix[reached][:, reached]
    classes = closed_classes(matrix)
    recurrent, transient = np.flatnonzero(classes >= 0), np.flatnonzero(classes < 0)
    classes = classes[recurrent]
    anchors = np.unique(classes, return_index=True)[1]
    masses = np.zeros(len(recurrent))
    masses[anchors] = 1.0
    if len(anchors) > 1:
        factors = _factor(_outflow(matrix)[transient][:, transient])
        visits = factors.solve((reached[transient] == start).astype(float), trans="T")
        masses[anchors] = np.bincount(classes, visits @ matrix[transient][:, recurrent])
    factors = factor_balance(matrix[recurrent][:, recurrent], anchors[classes])
    shares[reached[recurrent]] = np.maximum(factors.solve(masses, trans="T"), 0)
    return np.asarray(shares / shares.sum())
