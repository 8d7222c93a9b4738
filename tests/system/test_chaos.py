"""The five invariants, while the CSE, broker, line and gateway are cut and killed at random.

CHAOS_SEEDS="2 3 4" tries other seeds. The seed also picks the binding.
"""

import os
from functools import partial

import pytest
from chaos import invariants
from chaos.plant import BINDINGS, Plant
from chaos.storm import Storm

SEEDS = [int(seed) for seed in os.environ.get("CHAOS_SEEDS", "51 52 53").split()]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_invariants_hold_through_a_storm(tmp_path, seed):
    with Plant(tmp_path, BINDINGS[seed % len(BINDINGS)]) as plant:
        storm = Storm(plant, seed)
        with storm.local_trouble() as victims:
            found = list(invariants.trouble_stays_local(plant, victims))
        for trouble in (
            partial(storm.run, 6),
            partial(storm.burst, 4),
            partial(storm.run, 8, end=("cse", "gateway")),
        ):
            if not found:
                trouble()
                found = invariants.violations(plant)
        print(plant.binding, invariants.summary(plant), invariants.timeline(plant), sep="\n")
    assert not found, "\n".join([*found, f"The logs are in {tmp_path}"])
    assert plant.gateway.crashes() == []
