"""SuperLU, set up for the very sparse matrices of these chains."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aoifast._model.arrays import Floats, Ints


def block_diagonal(values: Floats, indices: Ints, indptr: Ints) -> sparse.csc_array:
    """One block per row of `values`, all of the same CSC structure."""
    blocks, entries = values.shape
    size = len(indptr) - 1
    block = np.arange(blocks, dtype=np.int32)[:, np.newaxis]
    rows = (indices.astype(np.int32) + size * block).ravel()
    starts = np.append(indptr[:-1] + entries * block, blocks * entries).astype(np.int32)
    return sparse.csc_array((values.ravel(), rows, starts), shape=(blocks * size,) * 2)


def factor_in_order(matrix: sparse.csc_array, pivot: float = 0.0) -> Any:
    """LU factors in the order given. Rows swap if a diagonal is under `pivot` of its column."""
    # Panels and padded supernodes only slow down columns of a few entries.
    return splu(
        matrix,
        permc_spec="NATURAL",
        diag_pivot_thresh=pivot,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
