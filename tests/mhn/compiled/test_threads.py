import multiprocessing
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from torch_skl.mhn import AccuracyWarning
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.solvers.base import held_warnings, warn_inaccurate


@pytest.fixture(autouse=True)
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def meet(parties=3):
    """Pass only if this many items are under way at once."""
    barrier = threading.Barrier(parties, timeout=30)
    assert sorted(in_parallel(lambda _: barrier.wait(), range(parties))) == list(range(parties))


def test_items_run_at_the_same_time():
    meet()


def test_one_thread_means_the_callers():
    torch.set_num_threads(1)
    assert set(in_parallel(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}


def test_nested_calls_from_several_threads_keep_their_order():
    def table(n):
        return in_parallel(lambda i: in_parallel(lambda j: i * j, range(n)), range(n))

    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(table, range(12)))
    assert found == [[[i * j for j in range(n)] for i in range(n)] for n in range(12)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    barrier, caller = threading.Barrier(3, timeout=30), threading.get_ident()

    def work(_):
        barrier.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_parallel(work, range(3))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own():
    meet()
    child = multiprocessing.get_context("fork").Process(target=meet)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_each_thread_holds_back_only_its_own_warnings():
    barrier = threading.Barrier(2, timeout=30)

    def hold(name):
        with held_warnings() as held:
            barrier.wait()
            in_parallel(warn_inaccurate, [name] * 5)
            barrier.wait()
        return list(map(str, held))

    with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("error")
        assert list(pool.map(hold, "ab")) == [["a"] * 5, ["b"] * 5]
    with pytest.warns(AccuracyWarning, match="shown"):
        warn_inaccurate("shown")
