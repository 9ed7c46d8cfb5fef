import pickle

import numpy as np
import pytest

import aoifast as aoi
from support import PAPER


@pytest.mark.parametrize(
    "policy",
    [
        aoi.DPP(V=5, resend=False),
        aoi.FoRP(np.array([0.2, 0.8]), 0.5),
        aoi.OFRP([0.1] * 10, 0.7, 0.3, 1),
        aoi.MaxAge(),
        aoi.MaxWeight(),
        aoi.Whittle(price=2),
        aoi.Threshold(age=3, resends=1),
        aoi.RoundRobin(),
    ],
    ids=repr,
)
def test_policies_are_values(policy):
    copies = [pickle.loads(pickle.dumps(policy)), eval(f"aoi.{policy!r}")]
    assert {policy, *copies} == {policy}


def test_an_index_policy_keeps_its_own_copy_of_a_table():
    table = np.arange(10.0)
    policy = aoi.IndexPolicy(table)
    assert {policy} == {aoi.IndexPolicy(table), pickle.loads(pickle.dumps(policy))}
    table[0] = 9
    assert policy != aoi.IndexPolicy(table)


def test_functions_are_called_once_for_each_state():
    states = []

    def record(*state):
        states.append(state)
        return 1

    policy = aoi.IndexPolicy(record, record)
    for success in (0.5, 0.6):
        aoi.simulate(PAPER.replace(success=success, age_cap=4), policy, 10, 64, n_jobs=2)
    one_user = [(1,), (2,), (3,), (4,), (2, 1), (3, 1), (3, 2), (4, 1), (4, 2)]
    assert sorted(states) == sorted((user, *state) for user in (0, 1) for state in one_user)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aoi.DPP(V=-1), "V must be a number from 0 to 1e\\+12, not -1"),
        (lambda: aoi.DPP(resend=0.5), "resend must be True or False, not 0.5"),
        (lambda: aoi.FoRP(0.5, 2), "sample must be a number from 0 to 1, not 2"),
        (lambda: aoi.FoRP([0.6, 0.6], 1), "schedule must sum to at most 1"),
        (lambda: aoi.FoRP([0.1, 0.2], [1, 1, 1]), "sample has 3 values"),
        (lambda: aoi.OFRP(0.5, 0.6, 0.6, 1), r"sample \+ resend must be at most 1, not 0.6 \+"),
        (lambda: aoi.Whittle(float("nan")), "price must be"),
        (lambda: aoi.Threshold(0), "age must be a whole number from 1"),
        (lambda: aoi.Threshold(3, -1), "resends must be a whole number from 0"),
        (lambda: aoi.IndexPolicy([1, np.nan]), r"sample\[1\] is NaN"),
        (lambda: aoi.IndexPolicy("age"), "sample must be a function or an array"),
        (lambda: aoi.IndexPolicy(3), "sample must have shape"),
        (lambda: aoi.IndexPolicy([1] * 10, [1] * 10), "resend must have shape"),
        (lambda: aoi.IndexPolicy([1] * 10, name=""), "name must be some text"),
        (lambda: aoi.IndexPolicy([1] * 9), r"age_cap=10, not \(9,\)"),
        (lambda: aoi.IndexPolicy(np.ones((3, 10))), r"users=2 and age_cap=10, not \(3, 10\)"),
        (
            lambda: aoi.IndexPolicy(lambda user, age: np.nan),
            r"sample\(user=0, age=1\) returned nan",
        ),
        (lambda: aoi.IndexPolicy(lambda user, age: None), "returned None"),
        (lambda: aoi.IndexPolicy(lambda user, age: 1 / (age - 3)), r"age=3\) raised ZeroDivision"),
        (lambda: aoi.IndexPolicy(lambda age: age), "raised TypeError"),
    ],
)
def test_bad_policies_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        aoi.simulate(PAPER, make(), 10)


def test_an_oversize_table_is_refused_before_any_call():
    def never(*state):
        pytest.fail("called")

    with pytest.raises(ValueError, match=r"199,980,000 entries.*limit is 16,000,000"):
        aoi.simulate(PAPER.replace(age_cap=10_000), aoi.IndexPolicy(never, never), 10)
