"""Limits, nesting, shields, and what comes out at the edge."""

import contextlib
import datetime
import errno
import fractions
import inspect
import pickle
import sys
import time

import curfew
import pytest
from stopping import GENEROUS, LIMIT, LONG, in_thread, spin, times_out


def doze():
    time.sleep(LONG)


def until_stopped():
    while curfew.remaining() > 0:
        pass


either_work = pytest.mark.parametrize("work", [doze, spin])


@pytest.mark.parametrize(
    "limit", [90, 90.0, "1m30s", datetime.timedelta(seconds=90), fractions.Fraction(180, 2)]
)
def test_a_limit_has_several_forms(limit):
    with curfew.timeout(limit):
        assert 90 - GENEROUS < curfew.remaining() <= 90


@pytest.mark.parametrize("limit", [None, float("inf"), "inf", 1e300, datetime.timedelta.max])
def test_no_limit(limit):
    with curfew.timeout(limit):
        time.sleep(0.001)
        assert curfew.remaining() is None


@pytest.mark.parametrize(
    "limit, error",
    [
        ("5 parsecs", ValueError),
        ("1s\0", ValueError),
        ("", ValueError),
        (float("nan"), ValueError),
        (True, TypeError),
        (b"1", TypeError),
        (spin, TypeError),
    ],
)
def test_a_bad_limit_is_refused(limit, error):
    with pytest.raises(error, match="limit|duration"):
        curfew.timeout(limit)


@pytest.mark.parametrize("limit", [0, -1, float("-inf"), "0s"])
def test_a_block_with_no_time_does_not_run(limit):
    with pytest.raises(curfew.Timeout), curfew.timeout(limit):
        pytest.fail("it ran")
    assert curfew.remaining() is None


def test_the_report_says_where_it_was_stuck(anywhere):
    for _ in range(5):  # on a busy machine the main thread's own signal can come first
        report = anywhere(lambda: times_out(doze, 0.3, name="nap"))
        if report.call:
            break
    assert (report.name, report.limit, report.cancelled) == ("nap", 0.3, False)
    assert report.elapsed >= 0.3
    assert report.stack[-1].line == "time.sleep(LONG)"
    assert report.call in ("sleep", "select")  # Python 3.10 sleeps in select
    assert f"blocked in {report.call}, at {__file__}:" in str(report)


def test_a_timeout_is_a_timeout_error_and_can_be_pickled():
    with pytest.raises(TimeoutError) as caught, curfew.timeout(LIMIT, name="é" * 50):
        doze()
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.errno, str(copy)) == (errno.ETIMEDOUT, str(caught.value))
    assert copy.report.name == "é" * 31


@either_work
def test_except_exception_does_not_see_the_stop(anywhere, work):
    seen = []

    def careless():
        try:
            work()
        except Exception as error:
            seen.append(error)

    anywhere(lambda: times_out(careless))
    assert not seen


@either_work
def test_a_swallowed_stop_comes_again_and_is_reported_at_the_edge(anywhere, work):
    def swallow():
        with contextlib.suppress(BaseException):
            work()

    anywhere(lambda: times_out(swallow))
    anywhere(lambda: times_out(lambda: (swallow(), spin())))


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt, SystemExit])
def test_only_the_ways_to_quit_pass_the_edge_unchanged(kind):
    expected = curfew.Timeout if kind is ValueError else kind
    with pytest.raises(expected), curfew.timeout(0.2):
        try:
            doze()
        except curfew.Stopped:
            raise kind from None


def test_errors_before_the_stop_are_untouched():
    with pytest.raises(TimeoutError) as caught, curfew.timeout(LONG):
        raise OSError(errno.ETIMEDOUT, "the peer's own", "file")
    assert type(caught.value) is TimeoutError and caught.value.filename == "file"
    with pytest.raises(TypeError, match="keyword"):
        OSError(1, "a", b=2)


@either_work
def test_the_block_that_expired_is_the_one_that_raises(anywhere, work):
    def nest():
        with curfew.timeout(LONG, name="outer"):
            with pytest.raises(curfew.Timeout, match="middle"):
                with curfew.timeout(LIMIT, name="middle"):
                    with contextlib.suppress(Exception), curfew.timeout(LONG, name="inner"):
                        work()
                    pytest.fail("the middle block went on")
            time.sleep(0.01)
            assert curfew.remaining() > 0

    anywhere(nest)


def test_a_decorator_counts_from_each_call_and_may_recur(anywhere):
    @curfew.timeout(0.3)
    def descend(depth, then=lambda: "bottom"):
        return descend(depth - 1, then=then) if depth else then()

    with pytest.raises(curfew.Timeout):
        anywhere(lambda: descend(5, doze))
    assert anywhere(lambda: descend(5)) == "bottom"
    assert descend.__name__ == "descend" and "depth" in inspect.signature(descend).parameters


class Awaiting:
    async def __call__(self):
        pass


@pytest.mark.parametrize("target", [lambda: (yield), Awaiting(), Awaiting, staticmethod(doze), 3])
def test_a_decorator_refuses_what_it_would_not_limit_or_would_break(target):
    with pytest.raises(TypeError, match="function|coroutine"):
        curfew.timeout(1)(target)


@either_work
def test_a_shield_protects_clean_up(anywhere, work):
    done = []

    def job():
        try:
            work()
        finally:
            with curfew.shield():
                time.sleep(0.15)
                spin(0.15)
                done.append(curfew.remaining())

    anywhere(lambda: times_out(job, 0.2))
    assert done == [None]


def test_a_stop_during_a_shield_comes_as_it_ends(anywhere):
    steps = []

    def job():
        with curfew.shield():
            spin(0.25)
            steps.append("inside")
        steps.append("after")

    anywhere(lambda: times_out(job, 0.2))
    assert steps == ["inside"]


@either_work
def test_a_shield_has_a_limit_of_its_own(anywhere, work):
    with pytest.raises(curfew.Timeout):
        anywhere(curfew.shield(LIMIT)(work))


def test_cooperative_blocks_raise_only_from_blocked_calls_and_check(anywhere):
    def job(last):
        with curfew.timeout(0.01, cooperative=True):
            spin(0.15)
            steps.append("computed")
            last()

    steps = []
    anywhere(lambda: job(lambda: None))  # it finished, however late
    for last in (doze, curfew.check):
        with pytest.raises(curfew.Timeout):
            anywhere(lambda: job(last))  # noqa: B023
    assert steps == ["computed"] * 3


def test_a_cooperative_block_puts_off_an_outer_stop(anywhere):
    steps = []

    def job():
        with curfew.timeout(None, cooperative=True):
            until_stopped()
            spin(0.05)
            steps.append("inside")
        steps.append("after")

    anywhere(lambda: times_out(job, 0.2))
    assert steps == ["inside"]


def holding(limit):
    with curfew.timeout(limit):
        yield


def test_a_generator_may_end_its_block_before_a_later_one():
    held = holding(0.2)
    next(held)
    assert times_out(lambda: (held.close(), spin()), 0.4).limit > 0.2


def test_a_block_ends_those_of_the_generators_that_it_left_unfinished():
    held = holding(0.2)
    with curfew.timeout(LONG):
        next(held)
    time.sleep(0.3)
    assert curfew.remaining() is None and list(held) == []


def test_a_generator_may_end_its_block_in_another_thread():
    held = holding(0.4)
    next(held)
    in_thread(held.close)
    time.sleep(0.5)
    assert curfew.remaining() is None


def test_too_many_blocks_is_a_recursion_error():
    with pytest.raises(RecursionError, match="4096"), contextlib.ExitStack() as stack:
        for _ in range(5000):
            stack.enter_context(curfew.timeout(LONG))
    assert curfew.remaining() is None


def test_blocks_leak_nothing():
    def use():
        for _ in range(2000):
            with curfew.Token(LONG), curfew.timeout(LONG), curfew.shield():
                pass
            with contextlib.suppress(curfew.Timeout), curfew.timeout(0):
                pass
        return sys.getallocatedblocks()

    assert use() + 500 > use()
