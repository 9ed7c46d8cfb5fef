"""Control variates: measured luck with a known mean of zero, to subtract from noisy averages."""

import numpy as np

from aoifast._model.arrays import Floats, Ints
from aoifast._model.network import PER_USER_FIELDS, Networks

# Each group of users adds five regressors, which 64 replications must be able to bear.
MAX_GROUPS = 3


def user_groups(networks: Networks) -> Floats:
    """A (users, groups) matrix of zeros and ones that pools like users."""
    parameters = np.column_stack([getattr(networks, name)[0] for name in PER_USER_FIELDS])
    kind: Ints = np.unique(parameters, axis=0, return_inverse=True)[1].ravel()
    kinds = kind.max() + 1
    groups = min(kinds, MAX_GROUPS)
    return np.asarray(np.eye(groups)[kind * groups // kinds])


def corrected(outputs: Floats, controls: Floats) -> Floats:
    """Each replication's outputs, (replications, outputs), less what its controls explain.

    A replication is corrected with the least-squares coefficients of the *other* replications.
    They are independent of its own controls, so fitting them adds no bias.
    """
    count = len(outputs)
    spread = controls.std(axis=0)
    varied = spread > 1e-9 * np.abs(controls).max(axis=0, initial=0)
    scaled = controls[:, varied] / spread[varied]
    centre = scaled.mean(axis=0)
    basis, sizes, rotation = np.linalg.svd(scaled - centre, full_matrices=False)
    independent = sizes > 1e-6 * np.sqrt(count)
    basis = basis[:, independent]
    # The controls in the coordinates in which their centred values are orthonormal.
    whitened = basis + centre @ rotation[independent].T / sizes[independent]
    leverage = 1 / count + (basis**2).sum(axis=1)
    if leverage.max() > 0.9:
        # One replication alone sets a coefficient (a rare event), so the others cannot fit it.
        return outputs
    centred = outputs - outputs.mean(axis=0)
    coefficients = basis.T @ centred
    left_out_residual = (centred - basis @ coefficients) / (1 - leverage)[:, np.newaxis]
    own_influence = (whitened * basis).sum(axis=1)[:, np.newaxis] * left_out_residual
    return np.asarray(outputs - whitened @ coefficients + own_influence)
