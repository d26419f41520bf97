"""Between one and two trials in a hundred fail, so a slice may hold one failure and no more."""

import numpy as np
import pytest

from benchmarks.trials import bases, mixtures


def verdicts(family):
    return [family.trial(np.random.default_rng([0, index])) for index in range(25)]


def test_mixtures_give_up_their_sources():
    found = verdicts(mixtures)
    assert not any(verdict.lost for verdict in found)
    assert sum(verdict.warned or not verdict.right for verdict in found) <= 1


def test_planted_bases_are_found_or_the_fit_warns():
    found = verdicts(bases)
    assert sum(not (verdict.right or verdict.warned) for verdict in found) <= 1
    assert sum(verdict.right and not verdict.warned for verdict in found) >= 18


@pytest.mark.parametrize("index", [77, 804, 1486])
def test_a_rare_source_does_not_stay_in_anothers_code(index):
    verdict = mixtures.trial(np.random.default_rng([1, index]))
    assert verdict.right
    assert not verdict.warned


@pytest.mark.parametrize("index", [53, 1139, 1450])
def test_a_faulty_sensor_that_passes_for_a_rare_source_draws_a_warning(index):
    verdict = bases.trial(np.random.default_rng([1, index]))
    assert verdict.right or verdict.warned
