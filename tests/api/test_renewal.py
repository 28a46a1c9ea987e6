"""One renewal of a vendor token for all replicas: the app's at minapp, a user's at Alipay."""

import pytest

from harness import (
    assert_ok, assert_problem, concurrently, in_background, start_concurrently, user_path,
    wait_until)
from harness.replica_steps import (
    ask_vendor, log_in, log_out, me, wait_for_redis, wait_for_status)
from sandbox import faults

LEASE = 2.5  # Of the renewal's lock, in seconds.
PATIENT = {"timeout": "1m"}


@pytest.fixture
def replicas(start_gateway, redis_server):
    pair = [start_gateway(redis=redis_server, providers={"mini": PATIENT, "wallet": PATIENT})
            for _ in range(2)]
    wait_for_redis(*pair)
    return pair


class Credential:
    """A token in use at one provider, and a user whom it reads."""

    def __init__(self, name, sandbox, gateway):
        self.name, self.vendor = name, sandbox[name]
        self.user = self.vendor.add_user()
        if name == "wallet":
            self.session = log_in(gateway, sandbox, name, self.user)
        assert_ok(self.read(gateway))

    def read(self, gateway):
        return ask_vendor(gateway, self.name, self.user)

    def assert_renewals(self, count):
        assert self.vendor.count("refresh") == count
        assert self.vendor.count("token") == 1
        assert max(self.vendor.presented.values()) == 1


@pytest.fixture
def app(sandbox, replicas):
    return Credential("mini", sandbox, replicas[0])


@pytest.fixture
def grant(sandbox, replicas):
    return Credential("wallet", sandbox, replicas[0])


def locks(server):
    return server.client.keys("*:l:*")


def test_replicas_that_start_together_get_one_app_token(replicas, sandbox):
    users = sandbox.mini.add_users(40)
    for reply in concurrently(40, lambda i: ask_vendor(replicas[i % 2], "mini", users[i])):
        assert_ok(reply)
    assert (sandbox.mini.count("authorize"), sandbox.mini.count("token")) == (1, 1)


def test_200_requests_as_a_token_ends_make_one_refresh(replicas, app, grant):
    for credential in app, grant:
        credential.vendor.expire_tokens()
        for reply in concurrently(200, lambda i: credential.read(replicas[i % 2])):
            assert assert_ok(reply)["subject"] == credential.user.subject
        credential.assert_renewals(1)


@pytest.mark.parametrize("name", ["mini", "wallet"])
def test_a_token_is_renewed_ahead_of_its_expiry(replicas, sandbox, clock, name):
    vendor = sandbox[name]
    vendor.assume(token_lifetime=3600)
    credential = Credential(name, sandbox, replicas[0])
    vendor.reset_calls()

    # The gateway renews in the last fifth of the token's life, and no read waits for that.
    clock.advance(3600 * 0.81)
    with vendor.hold("refresh") as gate:
        for read in concurrently(4, lambda i: credential.read(replicas[i % 2])):
            assert_ok(read)
        gate.wait()
    wait_until(lambda: vendor.calls("refresh")[0].status)
    for gateway in replicas:
        assert_ok(credential.read(gateway))
    assert (vendor.count("refresh"), vendor.count("token")) == (1, 0)


def test_the_lock_lasts_as_long_as_a_slow_token_endpoint(replicas, app, grant, redis_server):
    def lease_end(lock):
        return redis_server.client.execute_command("PEXPIRETIME", lock) / 1000

    gates, reads = [], []
    for credential in app, grant:
        credential.vendor.expire_tokens()
        gates.append(credential.vendor.hold("refresh", after=True))
        reads += start_concurrently(4, lambda i, read=credential.read: read(replicas[i % 2]))
        gates[-1].wait()

    owners = {lock: redis_server.client.get(lock) for lock in locks(redis_server)}
    assert len(owners) == 2
    for lock, first_end in {lock: lease_end(lock) for lock in owners}.items():
        wait_until(lambda: lease_end(lock) > first_end + LEASE, what="the lease to be renewed")
    assert owners == {lock: redis_server.client.get(lock) for lock in owners}

    for gate in gates:
        gate.release()
    for read in reads:
        assert_ok(read.result())
    app.assert_renewals(1)
    grant.assert_renewals(1)
    wait_until(lambda: not locks(redis_server), what="the locks' release")


def test_only_its_owner_releases_a_lock(replicas, app, redis_server):
    app.vendor.expire_tokens()
    with app.vendor.hold("refresh") as gate:
        read = in_background(lambda: app.read(replicas[0]))
        gate.wait()
        [lock] = locks(redis_server)
        redis_server.client.set(lock, "another replica's")
    assert_ok(read.result())
    replicas[0].stop()
    assert redis_server.client.get(lock) == b"another replica's"
    assert redis_server.client.ttl(lock) == -1


def test_the_lock_passes_on_when_its_owner_dies(replicas, app, grant, sandbox):
    doomed, survivor = replicas
    for credential in app, grant:
        credential.vendor.expire_tokens()
        gate = credential.vendor.hold("refresh", after=True)
        in_background(lambda read=credential.read: read(doomed))
        gate.wait()
    doomed.kill()

    # Both refresh tokens may be spent. The app starts afresh; the user has to log in again.
    assert_ok(app.read(survivor))
    assert_problem(grant.read(survivor), 503, "provider_unavailable", naming="no answer")
    assert_ok(me(survivor, grant.session))
    log_in(survivor, sandbox, "wallet", grant.user)
    assert_ok(grant.read(survivor))
    for credential in app, grant:
        assert credential.vendor.count("refresh") == 1
        assert max(credential.vendor.presented.values()) == 1


def test_a_refusal_of_a_replaced_token_renews_nothing(replicas, app, grant):
    for credential in app, grant:
        vendor = credential.vendor
        with vendor.hold(vendor.READ, times=2) as gate:
            late = start_concurrently(2, lambda i: credential.read(replicas[i]))
            gate.wait(2)
            vendor.expire_tokens()
            assert_ok(credential.read(replicas[0]))
        for read in late:
            assert_ok(read.result())
        credential.assert_renewals(1)


def test_a_renewal_that_always_fails_is_paused(replicas, sandbox, clock):
    clock.hold()
    mini, user = sandbox.mini, sandbox.mini.add_user()
    secret, mini.client_secret = mini.client_secret, "rotated"
    for i in range(40):
        assert_problem(ask_vendor(replicas[i % 2], "mini", user), 502, "provider_misconfigured")
        clock.advance(0.125)
    assert mini.count("authorize") == 3  # One in every two seconds.

    mini.client_secret = secret
    clock.advance(2)
    assert_ok(ask_vendor(replicas[1], "mini", user))


def test_a_vendor_that_refuses_every_new_token_is_not_hammered(replicas, app, clock):
    clock.hold()
    app.vendor.inject(faults.Respond(401), "read")
    for i in range(40):
        assert_problem(app.read(replicas[i % 2]), 502, "provider_misconfigured")
        clock.advance(0.025)
    assert app.vendor.count("refresh") <= 4


def test_a_refresh_is_tried_again_only_if_it_was_answered(replicas, grant, sandbox):
    wallet, unanswered = sandbox.wallet, Credential("wallet", sandbox, replicas[0])
    wallet.expire_tokens()
    for credential, fault in (unanswered, faults.Drop()), (grant, faults.ServerError()):
        wallet.inject(fault, "refresh", times=1)
        assert_problem(credential.read(replicas[0]), 503, "provider_unavailable")

    wait_for_status(200, lambda: grant.read(replicas[1]))
    assert_problem(unanswered.read(replicas[1]), 503, "provider_unavailable", naming="no answer")
    first, *others = (call.json["refreshToken"] for call in wallet.calls("refresh"))
    assert len(others) == 2 and first not in others


def test_a_refused_refresh_ends_the_sessions_everywhere(replicas, grant):
    assert_ok(me(replicas[1], grant.session))
    grant.vendor.withdraw_consent(grant.user)
    assert_problem(grant.read(replicas[0]), 403, "consent_required")
    wait_until(lambda: me(replicas[1], grant.session).status == 401)
    assert_problem(replicas[1].api.get(user_path("wallet", grant.user)), 403, "consent_required")


def test_a_token_that_could_not_be_stored_is_stored_later(replicas, app, grant, redis_server):
    owner, other = replicas
    gates, reads = [], []
    for credential in app, grant:
        credential.vendor.expire_tokens()
        gates.append(credential.vendor.hold("refresh", after=True))
        reads.append(in_background(lambda read=credential.read: read(owner)))
        gates[-1].wait()
    redis_server.stop(save=True)
    for gate, read in zip(gates, reads):
        gate.release()
        assert_ok(read.result())
    assert_ok(app.read(owner))
    assert owner.metrics()("idmux_store_backlog_entries") == 2

    redis_server.start()
    wait_until(lambda: owner.metrics()("idmux_store_backlog_entries") == 0)
    owner.kill()
    wait_for_redis(other)
    for credential in app, grant:
        assert_ok(credential.read(other))
        credential.assert_renewals(1)


def test_without_redis_the_app_gets_a_token_but_refreshes_none(replicas, app, redis_server):
    redis_server.stop()
    for _ in range(3):
        for gateway in replicas:
            assert_ok(app.read(gateway))
    assert (app.vendor.count("token"), app.vendor.count("refresh")) == (2, 0)


def renew_with_a_lapsed_lock(grant, gateway, server, meanwhile):
    """The reply to the read that began the renewal, and what meanwhile() returned."""
    grant.vendor.expire_tokens()
    with grant.vendor.hold("refresh", after=True) as gate:
        read = in_background(lambda: grant.read(gateway))
        gate.wait()
        server.client.delete(*locks(server))
        outcome = meanwhile()
    return read.result(), outcome


def test_a_renewal_does_not_undo_a_logout(replicas, grant, redis_server):
    read, logout = renew_with_a_lapsed_lock(
        grant, replicas[0], redis_server, lambda: log_out(replicas[1], grant.session))
    assert_ok(logout, 204)
    for reply in read, grant.read(replicas[0]), grant.read(replicas[1]):
        assert_problem(reply, 403, "consent_required")


def test_a_renewal_does_not_undo_a_login(replicas, grant, redis_server, sandbox):
    read, session = renew_with_a_lapsed_lock(
        grant, replicas[0], redis_server,
        lambda: log_in(replicas[1], sandbox, "wallet", grant.user))
    assert_ok(read)
    assert_ok(log_out(replicas[0], grant.session), 204)
    assert_ok(me(replicas[0], session))
    assert_ok(grant.read(replicas[0]))
    assert grant.vendor.count("revoke") == 1
