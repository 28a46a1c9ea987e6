"""The Redis topologies do what the tests that use them rely on."""

import pytest
import redis

from harness.redis_servers import HOST, RedisCluster, RedisSentinel, RedisServer

SECURED = {"username": "idmux", "password": "made-up", "tls": True}


def test_server_asks_for_its_user_and_restarts():
    with RedisServer(**SECURED) as server:
        stranger = redis.Redis(HOST, server.port, ssl=True,
                               ssl_ca_certs=server.settings()["ca_file"])
        with pytest.raises(redis.AuthenticationError):
            stranger.get("key")
        server.client.set("key", "kept")
        server.stop(save=True)
        server.start()
        assert server.client.get("key") == b"kept"
        server.stop()
        server.start()
        assert server.client.get("key") is None


def test_frozen_server_is_silent():
    with RedisServer() as server:
        server.freeze()
        with pytest.raises(redis.TimeoutError):
            redis.Redis(HOST, server.port, socket_timeout=0.05).ping()
        server.thaw()
        assert server.client.ping()


def test_failover_leaves_the_old_primary_read_only():
    with RedisSentinel(**SECURED) as group:
        old = group.primary
        assert group.failover() is group.primary is not old
        assert group.client.set("key", "value")
        with pytest.raises(redis.ReadOnlyError):
            old.client.set("key", "value")


def test_moving_a_slot_gives_ask_then_moved():
    with RedisCluster(**SECURED) as cluster:
        slot = cluster.slot_of("key")
        source = cluster.owner(slot)
        source.client.set("key", "value")
        target = cluster.begin_move(slot)
        with pytest.raises(redis.ResponseError, match="ASK"):
            source.client.get("key")
        cluster.finish_move(slot, target)
        with pytest.raises(redis.ResponseError, match="MOVED"):
            source.client.get("key")
        assert target.client.get("key") == b"value"
