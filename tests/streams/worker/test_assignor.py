from hypothesis import given
from hypothesis import strategies as st

from hailgrid_streams.worker.assignor import deal


@given(st.integers(1, 40), st.dictionaries(st.text(max_size=2), st.sets(st.integers(0, 45)), min_size=1))
def test_shares_are_even_and_whole_whatever_members_claim_to_hold(partitions, held):
    shares = deal(partitions, held).values()
    assert sorted(partition for share in shares for partition in share) == list(range(partitions))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@given(st.integers(1, 40), st.integers(1, 9))
def test_a_newcomer_moves_only_its_own_share(partitions, members):
    before = deal(partitions, {f"w{n}": [] for n in range(members)})
    after = deal(partitions, {**before, "new": []})
    assert all(set(after[member]) <= set(before[member]) for member in before)
