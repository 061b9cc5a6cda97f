"""Several publishers on one topic, told apart by their gids or by their sequence numbers."""

from collections import Counter
from math import sin

import pytest

from cadp_ros.signals.claims import QUIET, Claims

T = 0.01


class Topic:
    def __init__(self, has_gid):
        self.claims, self.has_gid = Claims(T, lambda: self.publishers), has_gid
        self.numbers, self.now, self.publishers, self.switches = Counter(), 0.0, 2, 0

    def send(self, who, entries):
        self.numbers[who] += 1
        self.now += 1e-5
        info = {"publication_sequence_number": self.numbers[who]}
        info |= {"publisher_gid": {"data": who}} if self.has_gid else {}
        kept = dict(self.claims.admit(list(entries.items()), info, self.now))
        self.switches += self.claims.take_switch()
        return kept

    def run(self, samples, **senders):
        """Return what is believed of each sender's messages."""
        kept = {who: [] for who in senders}
        for _ in range(samples):
            self.now += T
            for who, make in senders.items():
                kept[who].append(self.send(who, make(self.now)))
        return kept

    @property
    def contested(self):
        return set().union(*self.claims.rivals(self.now).values())


def moving(now):
    return {0: 1 + now}


def zeros(_):
    return {0: 0.0}


@pytest.fixture(params=[True, False], ids=["gid", "sequence"])
def topic(request):
    return Topic(request.param)


@pytest.mark.parametrize("head_start", [0, 20, 5000])
@pytest.mark.parametrize("rival", [zeros, lambda now: {0: -now}])
def test_a_newcomer_is_ignored_and_named_until_it_stops(topic, rival, head_start):
    topic.run(20, driver=moving)
    topic.numbers["rival"] = head_start
    kept = topic.run(300, driver=moving, rival=rival)
    assert all(kept["driver"])
    assert not any(kept["rival"])
    assert (topic.contested, topic.switches) == ({0}, 0)
    assert all(topic.run(round(QUIET / T) + 2, driver=moving)["driver"])
    assert not topic.contested


@pytest.mark.parametrize("ahead", [0, 1, 3])
def test_a_placeholder_whose_count_runs_beside_the_drivers_loses(topic, ahead):
    def around_zero(now):
        return {0: sin(300 * now)}

    topic.run(20, driver=around_zero)
    topic.numbers["rival"] = 20 + ahead
    kept = topic.run(100, rival=zeros, driver=around_zero)
    assert all(kept["driver"][2:])
    assert not any(kept["rival"][2:])


def test_a_placeholder_gives_way_and_never_stands_in(topic):
    topic.run(50, rival=zeros)
    kept = topic.run(50, rival=zeros, driver=moving)
    assert all(kept["driver"][1:])
    assert not any(kept["rival"][2:])
    assert topic.switches == 1
    topic.publishers = 1
    assert not any(topic.run(500, rival=zeros)["rival"])
    topic.publishers = 2
    assert all(topic.run(5, rival=zeros, restarted=lambda _: {0: 2.0})["restarted"])


def test_a_slow_rival_stays_named_and_keeps_its_own_joint(topic):
    topic.run(10, driver=moving)
    for _ in range(3):
        assert topic.send("rival", {0: 0.0, 1: 0.0}) == {1: 0.0}
        topic.run(100, driver=moving)
        assert topic.contested == {0}


@pytest.mark.parametrize("head_start", [0, 1])
def test_each_joint_may_have_a_publisher_of_its_own(topic, head_start):
    topic.numbers["b"] = head_start
    kept = topic.run(50, a=moving, b=lambda _: {1: 0.0}, c=lambda _: {})
    assert all(kept["a"] + kept["b"])
    assert (topic.contested, topic.switches) == (set(), 0)


@pytest.mark.parametrize(("publishers", "lost"), [(1, 0), (2, 3)], ids=["ended", "killed"])
def test_a_driver_may_restart(topic, publishers, lost):
    topic.run(50, driver=moving)
    topic.publishers = publishers
    assert all(topic.run(300, restarted=moving)["restarted"][lost:])
    assert (topic.contested, topic.switches) == (set(), 1)


@pytest.mark.parametrize(("publishers", "lost"), [(1, 500), (2, 5)])
def test_lost_messages_make_no_rival(topic, publishers, lost):
    topic.publishers = publishers
    for _ in range(5):
        assert all(topic.run(5, driver=moving)["driver"])
        topic.numbers["driver"] += lost
    assert (topic.contested, topic.switches) == (set(), 0)


def test_messages_without_a_sender_all_pass():
    claims = Claims(T, lambda: 2)
    assert all(claims.admit([(0, k % 2)], {}, k * T) for k in range(10))
    assert claims.is_blind


def test_a_driver_that_sends_joint_by_joint_is_one_publisher_beside_another():
    claims, numbers = Claims(0.01, lambda: 2), iter(range(1, 10**4))
    for step in range(50):
        for joint in range(30):  # the state has every third
            entries = [(joint, 1 + 0.001 * step)] * (joint % 3 == 0)
            info = {"publication_sequence_number": next(numbers)}
            assert claims.admit(entries, info, 0.01 * step) == entries
    assert not claims.rivals(0.5)
