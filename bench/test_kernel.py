"""Slots per second on one core, through the public API, against peers that give the same answer."""

from functools import partial

import numpy as np
import pytest

import aoifast as aoi
import array_peers
import numba_peers
from aoifast._simulation import backends
from settings import V, network_of

SEED = 1
# Many short rounds, because even an idle virtual machine is at full speed only now and then.
ROUNDS = 40
# Each peer's function, its slots times users per round, and the replications that suit it best.
PEERS = {
    "Numba, vectorised": (numba_peers.vector_dpp, 3 * 10**7, lambda users: 64),
    "Numba, vectorised, forced to 512 bits": (
        partial(numba_peers.vector_dpp, widest=True),
        3 * 10**7,
        lambda users: 64,
    ),
    "Numba, plain loop": (numba_peers.plain_dpp, 3 * 10**6, lambda users: 4),
    "JAX lax.scan": (array_peers.jax_dpp, 4 * 10**6, lambda users: max(4096 // users, 256)),
    "NumPy, batched": (array_peers.numpy_dpp, 10**6, lambda users: max(16384 // users, 256)),
}


def sums_of(run):
    rates = [run.age, run.sample_rate, run.resend_rate, run.delivery_rate]
    return np.round(np.array(rates) * run.slots)


def simulate(network, policy, slots, replications, **options):
    return aoi.simulate(network, policy, slots, replications, seed=SEED, **options)


def time_ours(measure, group, name, network, policy, work=6 * 10**7, replications=64, **options):
    slots = work // network.users // replications
    call = partial(simulate, network, policy, slots, replications, **options)
    run = measure(group, name, slots * replications, "slots", call, ROUNDS)
    assert run.delivery_rate.any()


def time_peer(measure, group, name, users, peer, work, replications):
    network, slots = network_of(users), work // users // replications
    call = partial(peer, network, V, slots, replications, SEED)
    sums = measure(group, name, slots * replications, "slots", call, ROUNDS)
    np.testing.assert_array_equal(sums, sums_of(simulate(network, aoi.DPP(V), slots, replications)))


@pytest.mark.parametrize("contender", ["aoifast", *PEERS])
@pytest.mark.parametrize("users", [1, 2, 4, 10, 100])
def test_dpp(measure, users, contender):
    group = f"DPP, {users} users"
    if contender == "aoifast":
        time_ours(measure, group, contender, network_of(users), aoi.DPP(V))
    else:
        peer, work, lanes = PEERS[contender]
        if "512" in contender and "avx512" not in backends.available():
            pytest.skip("this CPU has no AVX-512")
        time_peer(measure, group, contender, users, peer, work, lanes(users))


@pytest.mark.parametrize("build", backends.available())
@pytest.mark.parametrize("users", [2, 10])
def test_builds(measure, monkeypatch, users, build):
    monkeypatch.setenv("AOIFAST_SIMD", build)
    time_ours(measure, f"Builds, {users} users", build, network_of(users), aoi.DPP(V))


@pytest.mark.parametrize("users", [1, 10, 100, 1000])
def test_growth_with_users(measure, users):
    slots = 2 * 10**6 // users
    call = partial(simulate, network_of(users), aoi.DPP(V), slots, 64)
    name = f"{users} users"
    run = measure("Slots times users", name, slots * 64 * users, "user-slots", call, ROUNDS)
    assert run.delivery_rate.any()


@pytest.mark.parametrize("contender", ["aoifast", "Numba, plain loop"])
@pytest.mark.parametrize("users", [1, 2, 4, 10, 100])
def test_one_replication(measure, users, contender):
    group = f"One replication, {users} users"
    if contender == "aoifast":
        time_ours(
            measure, group, contender, network_of(users), aoi.DPP(V), 3 * 10**6, replications=1
        )
    else:
        time_peer(
            measure, group, contender, users, numba_peers.plain_dpp, 3 * 10**6, replications=1
        )


@pytest.mark.parametrize(
    "variant", ["DPP", "DPP, unlike users", "DPP with age_pmf", "OFRP", "FoRP"]
)
@pytest.mark.parametrize("users", [1, 2, 10])
def test_variants(measure, users, variant):
    policies = {"OFRP": aoi.OFRP(1 / users, 0.2, 0.7, 0.9), "FoRP": aoi.FoRP(1 / users, 0.8)}
    policy = policies.get(variant, aoi.DPP(V))
    group = f"Other work against plain DPP, {users} users"
    network = network_of(users)
    if "unlike" in variant:
        network = network.replace(transmit_cost=5 + np.arange(users))
    time_ours(measure, group, variant, network, policy, age_pmf="age_pmf" in variant)


@pytest.mark.parametrize("contender", ["aoifast", "Numba, plain loop"])
@pytest.mark.parametrize("users", [2, 10])
def test_table_policy(measure, users, contender):
    network, group = network_of(users), f"A user's table policy, {users} users"
    user, age, wait = np.ogrid[:users, 1 : network.age_cap + 1, 1 : network.age_cap + 1]
    sample = ((1 + user / 10) * age**2 - 20)[:, :, 0]
    resend = (1 + user / 10) * (age - wait) * age - 12
    policy = aoi.IndexPolicy(sample, resend)
    if contender == "aoifast":
        time_ours(measure, group, contender, network, policy, 3 * 10**7)
        return
    slots = 3 * 10**6 // users // 4
    call = partial(numba_peers.plain_table, network, sample, resend, slots, 4, SEED)
    sums = measure(group, contender, slots * 4, "slots", call, ROUNDS)
    np.testing.assert_array_equal(sums, sums_of(simulate(network, policy, slots, 4)))


@pytest.mark.parametrize("users", [2, 10])
def test_the_vectorised_peer_does_vectorise(users):
    numba_peers.vector_dpp(network_of(users), V, 1, 64, SEED)
    block = numba_peers.vector_block(users, False)
    assembly = block.inspect_asm(block.signatures[0])
    assert "mulps" in assembly or "fmul\tv" in assembly
