"""The long run of any sparse Markov chain, periodic or reducible."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, gmres, splu

from aoifast._exact.sparse_lu import factor_in_order
from aoifast._model.arrays import Floats, Ints

# Beyond this, the LU factors of a chain of several users fill in badly.
LARGEST_DIRECT_SOLVE = 3_000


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
        begins = (reached[transient] == start).astype(float)
        visits = _solve_left(_outflow(matrix)[transient][:, transient], begins)
        masses[anchors] = np.bincount(classes, visits @ matrix[transient][:, recurrent])
    balance = _anchored(matrix[recurrent][:, recurrent], anchors[classes])
    shares[reached[recurrent]] = np.maximum(_solve_left(balance, masses), 0)
    return np.asarray(shares / shares.sum())


def relative_values(matrix: sparse.csr_array, anchor: int, rewards: Floats) -> Floats:
    """For one closed class, h with h + mean = reward + P·h and h[anchor] = mean, per column."""
    return _solve_directly(_anchored(matrix, np.full(matrix.shape[0], anchor)), rewards, "N")


def _outflow(matrix: sparse.csr_array) -> sparse.csr_array:
    """I − P, with the diagonal summed from the other entries so that tiny ones survive."""
    moves = matrix - sparse.diags_array(matrix.diagonal())
    return sparse.diags_array(moves.sum(axis=1)) - moves


def _anchored(matrix: sparse.csr_array, anchor: Ints) -> sparse.csr_array:
    """I − P made regular by adding 1 in each row at the anchor of the row's closed class.

    A stationary distribution times this matrix is each class's mass, at its anchor.
    """
    size = len(anchor)
    ones = sparse.csr_array((np.ones(size), anchor, np.arange(size + 1)), shape=(size, size))
    return _outflow(matrix) + ones


def _solve_left(system: sparse.csr_array, right: Floats) -> Floats:
    """x with x·system = right."""
    if len(right) > LARGEST_DIRECT_SOLVE:
        # Growing older moves to a later state, so one Gauss–Seidel sweep spans a whole wait
        # between deliveries, and GMRES is left with a chain that mixes in a few steps.
        sweep = factor_in_order(sparse.triu(system, format="csr").T)
        swept = LinearOperator(system.shape, lambda y: sweep.solve(y) @ system, dtype=np.float64)
        solution, failed = gmres(swept, right, rtol=1e-13, restart=60, maxiter=20)
        if not failed:
            return np.asarray(sweep.solve(solution))
    return _solve_directly(system, right, "T")


def _solve_directly(system: sparse.csr_array, right: Floats, transpose: str) -> Floats:
    try:
        factors = splu(system.tocsc(), diag_pivot_thresh=0.01, relax=1, panel_size=1)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise ValueError(
            "success is too close to 0 or 1 for this chain to be solved in floating point; "
            "use exactly 0 or 1, or a value at least 1e-9 away"
        ) from None
    return np.asarray(factors.solve(right, trans=transpose))
