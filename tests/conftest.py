"""Fixtures. Each test has vendors, gateways and Redis servers of its own."""

import contextlib
import itertools

import pytest

from harness import Gateway, RedisServer, default_config
from sandbox import Sandbox
from sandbox.clock import Clock
from sandbox.crm import Crm
from sandbox.vendor import Vendor


def pytest_addoption(parser):
    parser.addoption("--front", action="store_true",
                     help="reach each simulated vendor through nginx; see sandbox/front.py")


def pytest_configure(config):
    Vendor.FRONT = config.getoption("--front")


@pytest.fixture
def clock(tmp_path):
    """The time of this test's gateways and vendors; see harness/__init__.py."""
    with Clock(tmp_path / "clock") as movable:
        yield movable


@pytest.fixture
def sandbox(request):
    if "clock" in request.fixturenames:
        request.getfixturevalue("clock")  # It comes first, wherever the test names it.
    with contextlib.closing(Sandbox()) as vendors:
        yield vendors


@pytest.fixture
def crm(sandbox):
    """A home-grown service, for descriptions. It is not one of the default providers."""
    return sandbox.another(Crm)


@pytest.fixture
def start_redis():
    """start_redis(password=...), start_redis(RedisSentinel), start_redis(RedisCluster, tls=True)"""
    with contextlib.ExitStack() as stack:
        yield lambda kind=RedisServer, **options: stack.enter_context(kind(**options))


@pytest.fixture
def redis_server(start_redis):
    return start_redis()


@pytest.fixture
def start_gateway(sandbox, start_redis, tmp_path):
    """start_gateway(**changes to the default configuration), or with a whole one of its own.

    This fixture names start_redis so that the gateways stop before their Redis does.
    """
    numbers = itertools.count(1)

    def start(config=None, *, env=None, prefix=(), stdout=None, **changes):
        config = default_config(sandbox.settings(), **changes) if config is None else config
        gateway = stack.enter_context(
            Gateway(tmp_path / f"gateway{next(numbers)}", config, env, prefix, stdout))
        stack.callback(lambda: print(gateway.stderr[-4000:]))  # Shown if the test failed.
        return gateway

    with contextlib.ExitStack() as stack:
        yield start
        for vendor in sandbox.vendors():
            vendor.clear_faults()  # A gateway finishes its requests before it exits.


@pytest.fixture
def gateway(start_gateway):
    return start_gateway()


@pytest.fixture
def api(gateway):
    return gateway.api
