"""Real client libraries, against servers on loopback."""

import os
import ssl

import curfew
import httpx
import psycopg
import pytest
import requests
from stopping import LONG, times_out


@pytest.fixture(params=["requests", "httpx"])
def get(request, certificate):
    if request.param == "requests":
        with requests.Session() as session:
            session.trust_env = False
            yield lambda url, limit: session.get(url, timeout=limit, verify=certificate).text
    else:
        context = ssl.create_default_context(cafile=certificate)
        with httpx.Client(verify=context, trust_env=False) as client:
            yield lambda url, limit: client.get(url, timeout=limit).text


@pytest.mark.parametrize("own_limit", [None, LONG])
def test_a_request_is_stopped_and_the_client_works_afterwards(anywhere, get, site, own_limit):
    assert get(f"{site}/ok", own_limit) == "body"
    for path in ("silent", "half", "drip"):
        anywhere(lambda: times_out(lambda: get(f"{site}/{path}", own_limit), 0.1))  # noqa: B023
    assert anywhere(curfew.timeout(LONG)(lambda: get(f"{site}/ok", own_limit))) == "body"


def test_a_request_is_stopped_while_it_connects(anywhere, get, full_port):
    anywhere(lambda: times_out(lambda: get(f"http://127.0.0.1:{full_port}/", None)))


@pytest.fixture(scope="module")
def database():
    os.environ.update(TEST_INJECT="", TEST_SHIM="")  # that module's harness reads them
    from databases import postgres

    with postgres() as (port, _):
        yield f"host=127.0.0.1 port={port} user=test dbname=postgres"


def test_psycopg_is_stopped_in_a_query(anywhere, database):
    connection = psycopg.connect(database)
    with curfew.timeout(LONG):
        assert connection.execute("select 1").fetchone() == (1,)
    anywhere(lambda: times_out(lambda: connection.execute(f"select pg_sleep({LONG})")))
    connection.close()


def test_psycopg_is_stopped_while_it_connects(anywhere, mute_port):
    anywhere(lambda: times_out(lambda: psycopg.connect(f"host=127.0.0.1 port={mute_port}")))
