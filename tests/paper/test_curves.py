import numpy as np
import pytest
from numpy.testing import assert_allclose

from aoifast._paper.curves import Curve, judge


def curve(values, se=0.0):
    return Curve(np.arange(float(len(values))), np.array(values, float), np.full(len(values), se))


@pytest.mark.parametrize(
    ("values", "se", "verdict"),
    [
        ([1, 2], 0.2, "holds"),
        ([1, np.nan], 0.2, "holds"),
        ([1, 2], 0.3, "undecided"),
        ([-1, 1], 0.3, "undecided"),
        ([np.nan], 0, "undecided"),
        ([-1, 1], 0.2, "holds in part"),
        ([-1, 0.1], 0.2, "fails"),
        ([0], 0, "fails"),
    ],
)
def test_a_margin_counts_only_beyond_noise(values, se, verdict):
    assert judge(curve(values, se)) == verdict


def test_errors_add_as_if_fully_correlated():
    assert_allclose((curve([5], 0.3) - curve([1], 0.4)).se, 0.7)
    assert_allclose(curve([1, 2, 3], 0.3).mean().se, 0.3)


def test_shapes():
    line = curve([1, 3, np.nan, 7], 0.1)
    assert_allclose(line.slope().value, 2)
    assert_allclose(line.bend().value, 0, atol=1e-12)
    assert_allclose(line.steps().value, [2, 4])
    assert_allclose(curve([0, 3, 0]).bend().value, [1 / 3, 2 / 3, 1 / 3])
    assert_allclose(curve([1, 3, 50, 50, 4, 6]).trend().value, 3)
