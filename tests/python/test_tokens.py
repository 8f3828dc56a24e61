"""Budgets that are shared: with threads, with tasks, and through headers."""

import asyncio
import contextlib
import contextvars
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import curfew
import pytest
from stopping import GENEROUS, LIMIT, LONG, spin, times_out

either_work = pytest.mark.parametrize("work", [time.sleep, spin])


@either_work
def test_another_thread_can_cancel(anywhere, work):
    token = curfew.Token(name="job")
    threading.Timer(LIMIT, token.cancel).start()
    with pytest.raises(curfew.Cancelled, match="'job' cancelled") as caught:
        anywhere(lambda: token(work)(LONG))
    assert not isinstance(caught.value, TimeoutError)
    assert (token.stopped, token.remaining(), token.cancel()) == (True, 0, False)


def test_a_pool_shares_one_budget_and_starts_nothing_after_it():
    started = []
    token = curfew.Token(0.3)
    job = token(lambda: (started.append(1), time.sleep(LONG)))
    with ThreadPoolExecutor(3) as pool:
        errors = [future.exception() for future in [pool.submit(job) for _ in range(9)]]
        assert pool.submit(curfew.remaining).result() is None
    assert all(type(error) is curfew.Timeout and error.report.limit == 0.3 for error in errors)
    assert 1 <= len(started) <= 3


def test_workers_can_obey_the_callers_block():
    def job():
        with ThreadPoolExecutor(2) as pool:
            futures.extend(pool.submit(curfew.Token.current()(time.sleep), LONG) for _ in range(2))

    futures = []
    times_out(job, 0.3)
    assert [type(future.exception(GENEROUS)) for future in futures] == [curfew.Timeout] * 2


def test_a_token_obeys_its_parent_and_a_block_its_token():
    parent = curfew.Token(LONG)
    child, sibling = curfew.Token(parent=parent), curfew.Token(parent=parent)
    assert sibling.cancel() and not parent.stopped and 0 < child.remaining() <= LONG
    times_out(spin, token=child)
    with pytest.raises(curfew.Cancelled), curfew.timeout(LONG, token=child):
        parent.cancel()
        curfew.check()
    with pytest.raises(TypeError, match="Token"):
        curfew.timeout(1, token=5)


@contextlib.contextmanager
def wrapped():
    with curfew.timeout(LONG):
        yield


def test_a_coroutine_is_pointed_to_asyncio():
    def refused():
        return pytest.raises((RuntimeError, TypeError), match="asyncio.timeout")

    async def main():
        for make in (lambda: curfew.timeout(1), curfew.shield, curfew.Token, wrapped):
            with refused(), make():
                pass
            with refused(), contextlib.ExitStack() as stack:
                stack.enter_context(make())
        with refused():
            async with curfew.timeout(1):
                pass
        times_out(spin)  # a plain function can't await

    asyncio.run(main())
    with refused():
        curfew.timeout(1)(main)
    with wrapped():
        assert curfew.remaining() > 0


@either_work
def test_to_thread_stops_with_its_task(work, caplog):
    began, ended = threading.Event(), threading.Event()

    def job():
        try:
            began.set()
            work(LONG)
        except curfew.Stopped:
            ended.set()
            raise

    async def main():
        task = asyncio.create_task(curfew.to_thread(job))
        await asyncio.to_thread(began.wait)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(main())
    assert ended.is_set() and not caplog.records


def test_to_thread_carries_arguments_context_and_errors():
    variable = contextvars.ContextVar("variable")

    async def main():
        variable.set(1)
        assert await curfew.to_thread(lambda a, b: variable.get() + a + b, 2, b=3) == 6
        with pytest.raises(ValueError):
            await curfew.to_thread(int, "x")

    asyncio.run(main())


@pytest.mark.parametrize(
    "headers, seconds",
    [
        ({"X-TIMEx-Deadline": "ms=50000"}, 50),
        ([(b"GRPC-Timeout", b"40S"), ("x-timex-deadline", "ms=80000")], 40),
        ({"grpc-timeout": "9H"}, 100),
        ({"X-TIMEx-Deadline": "ms=inf"}, 100),
        ({"grpc-timeout": "junk\0é", "Host": "a"}, 20),
        ({"HTTP_GRPC_TIMEOUT": "40S", "wsgi.version": (1, 0)}, 40),
        ({"grpc-timeout": ["70S", "40S"]}, 40),
        ({}, 20),
    ],
)
def test_the_tightest_header_is_read_within_the_servers_limits(headers, seconds):
    token = curfew.from_headers(headers, default="20s", at_most=100)
    assert seconds - GENEROUS < token.remaining() <= seconds


def test_a_request_that_has_expired_is_not_served():
    with pytest.raises(curfew.Timeout), curfew.from_headers({"X-TIMEx-Deadline": "ms=0"}):
        pytest.fail("it ran")
    assert curfew.from_headers({}, at_most=0).stopped
    assert curfew.from_headers({}).remaining() is None


def test_headers_carry_the_time_left_and_the_trail():
    assert curfew.to_headers("grpc-timeout") == {}
    with curfew.from_headers({"X-TIMEx-Deadline": "ms=90000;origin=shop;depth=2"}):
        with curfew.timeout(30):
            headers = curfew.to_headers("X-TIMEx-Deadline", "grpc-timeout")
    assert {"origin=shop", "depth=3"} <= set(headers["X-TIMEx-Deadline"].split(";"))
    for field in headers.items():
        assert 30 - GENEROUS < curfew.from_headers([field]).remaining() <= 30
    with pytest.raises(ValueError, match="Host"):
        curfew.to_headers("Host")
