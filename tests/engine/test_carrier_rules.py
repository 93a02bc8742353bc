"""Whom schedulers choose under a carrier's RB groups, user limit and TDD pattern."""

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian
from tests.link.test_nr import flat, nr, on_nr_grid, size


def served(trace, scheduler, link, **options):
    result = tk.replay(trace, scheduler, link=link, n_tti=1, **options)
    return np.flatnonzero(result["new_block"][0]).tolist()


def test_a_group_counts_at_its_mean_capacity():
    """30 and −10 dB have the capacity of 15.1 dB, and the mean power of 27."""
    link = nr({"rbg_size": 2})
    assert served(flat([[30, 17], [-10, 17]]), "max-rate", link) == [1]
    assert served(flat([[30, 13], [-10, 13]]), "max-rate", link) == [0]


@pytest.mark.parametrize(("apart_rb", "n_served"), [(0, 1), (1, 2), (2, 1)])
def test_users_are_paired_on_a_groups_middle_rb(apart_rb, n_served):
    h = np.tile([[100, 0j], [100, 10]], (3, 1, 1))
    h[apart_rb] = 100 * np.eye(2)
    assert len(served(on_nr_grid(h), "sus", nr({"rbg_size": 3}))) == n_served


class Favouring(tk.PriorityScheduler):
    def priority(self, observation):
        return [1, 10]


def test_the_user_limit_keeps_who_is_worth_most_by_weight_and_backlog():
    trace, link = flat([[30, -20], [-20, 10]]), nr({"max_ues_per_tti": 1})
    assert served(trace, "max-rate", link) == [0]
    assert served(trace, Favouring(), link) == [1]
    assert served(trace, "max-rate", link, traffic=np.array([[30, 5000]])) == [1]


def test_a_user_limit_alone_is_refused_by_who_cannot_keep_it():
    with pytest.raises(tk.TracekitError, match="gpf cannot keep the carrier's max_ues_per_tti=2"):
        served(on_nr_grid(gaussian((2, 3, 1))), "gpf", nr({"max_ues_per_tti": 2}))


@pytest.mark.parametrize("rule", [{"rbg_size": 2}, {"max_ues_per_tti": 1}])
def test_max_weight_keeps_the_rules_with_one_antenna_too(rule):
    assert served(flat([[20, 10], [20, 10]]), "max-weight", nr(rule)) == [0]


def test_a_held_grant_is_sized_for_the_slots_that_carry_data():
    arrivals = np.eye(5, 1, dtype=int) * (3 * size(20 * 144) + size(20 * 96) - 1000)
    held, link = tk.scheduler("pf", hold_tti=5), nr({"tdd_pattern": "DDDSU"})
    result = tk.replay(flat([[50]] * 40), held, link=link, traffic=arrivals, n_tti=5)
    assert (result["rbs_used"][0], result["backlog_bits"][-1]) == (20, 0)
