"""A dozen quick ones of the beds of sorbents that `make verify` draws, with every kind among them."""

from dataclasses import replace

import pytest
from verification import posing
from verification.judging_beds import judge
from verification.random_beds import draw

SEEDS = [100340, 100331, 100422, 100243, 100324, 100345, 100255, 100356, 100277, 100318, 100329, 100369]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_bed_is_right(seed):
    verdict = judge(draw(seed))
    assert verdict.outcome == "right", verdict


@pytest.mark.parametrize("seed", [100422, 100318])
def test_the_judge_catches_a_bed_with_slightly_too_much_sorbent(seed, monkeypatch):
    bed = draw(seed)
    pools = [replace(pool, fractions=[1.03 * share for share in pool.fractions]) for pool in bed.pools]
    other = posing.case_of(replace(bed, pools=pools))
    monkeypatch.setattr(posing, "case_of", lambda _: other)
    assert judge(bed).outcome == "wrong"
