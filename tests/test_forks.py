import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from bayesrisk._forks import at_most, fork_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def owner(_):
    return os.getpid()


@pytest.fixture(autouse=True)
def three_processes():
    before = psutil.Process().children()
    with at_most(3):
        yield
    assert set(psutil.Process().children()) <= set(before)


def test_results_keep_their_order_and_come_from_several_processes():
    numbers, owners = zip(*fork_map(lambda k: (k * k, os.getpid()), range(7)), strict=True)
    assert numbers == tuple(k * k for k in range(7))
    assert len(set(owners)) == 3


def test_nothing_forks_within_a_fork_or_in_a_thread():
    assert fork_map(lambda _: len(set(fork_map(owner, range(4)))), range(3)) == [1, 1, 1]
    with ThreadPoolExecutor() as pool:
        assert set(pool.submit(fork_map, owner, range(4)).result()) == {os.getpid()}


def test_an_error_in_a_fork_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        fork_map(lambda k: 1 / k, [1, 0, 2])


def test_the_share_of_a_killed_fork_is_done_again():
    parent = os.getpid()

    def work(number):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert fork_map(work, range(5)) == [0, 1, 2, 3, 4]


def test_an_interrupt_ends_the_forks():
    def work(number):
        if not number:
            raise KeyboardInterrupt
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt):
        fork_map(work, range(3))
