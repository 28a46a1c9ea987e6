"""POST /sessions, /users/me with a session, and DELETE /sessions/current."""

import datetime

import pytest

from harness import assert_ok, assert_problem, concurrently, user_path
from harness.steps import NO_CACHE, fetch, log_in, redeem, whose
from sandbox import faults


@pytest.fixture(params=["in_process", "redis"])
def any_store(request, start_gateway, start_redis):
    return start_gateway(redis=start_redis() if request.param == "redis" else None).api


@pytest.fixture(params=["in_process", "redis"])
def sharing(request, start_gateway, start_redis):
    """A gateway whose wallet is declared to keep one grant for each user."""
    return start_gateway(redis=start_redis() if request.param == "redis" else None,
                         providers={"wallet": {"one_grant_per_user": True}}).api


def end_of(session):
    return datetime.datetime.fromisoformat(session["expires_at"]).timestamp()


def log_out(api, session):
    return api.delete("/sessions/current", token=session["token"])


def me(api, session, **options):
    return api.get("/users/me", token=session["token"], **options)


def test_a_session_from_login_to_logout(any_store, sandbox):
    api = any_store
    for name, issued in (("web", sandbox.web.tokens), ("wallet", sandbox.wallet.refresh_tokens)):
        vendor = sandbox[name]
        user = vendor.add_user()
        reply = redeem(api, name, vendor.issue_code(user))
        session = assert_ok(reply, 201)
        assert reply.headers["Cache-Control"] == "no-store"
        assert not [secret for secret in vendor.secrets() if secret in reply.text]
        credential, = issued.values()
        assert credential.expires - 11 <= end_of(session) < credential.expires

        assert session["user"]["subject"] == user.subject
        assert assert_ok(me(api, session)) == session["user"]
        assert assert_ok(whose(api, name, session["token"])) == session["user"]
        assert assert_ok(api.get(user_path(name, user))) == session["user"]
        assert [call.endpoint for call in vendor.calls()] == ["token", "me"]
        assert assert_ok(me(api, session, headers=NO_CACHE)) == session["user"]

        assert_problem(whose(api, "chat", session["token"]), 401, "invalid_user_token")
        assert sandbox.chat.count() == 0

        assert_ok(log_out(api, session), 204)
        for reply in (*concurrently(4, lambda _: me(api, session)), log_out(api, session)):
            assert_problem(reply, 401, "invalid_user_token")


def test_only_the_last_logout_revokes_a_shared_grant(sharing, sandbox):
    api, wallet = sharing, sandbox.wallet
    user, other = wallet.add_users(2)
    phone, laptop, others = (log_in(api, "wallet", wallet, who) for who in (user, user, other))
    in_use = wallet.live_tokens(user)[-1]

    assert_ok(log_out(api, laptop), 204)
    assert_ok(me(api, phone, headers=NO_CACHE))
    assert wallet.count("revoke") == 0

    assert_ok(log_out(api, phone), 204)
    assert in_use not in wallet.live_tokens()
    assert_problem(api.get(user_path("wallet", user)), 403, "consent_required")
    assert_ok(me(api, others, headers=NO_CACHE))


def test_logouts_at_once_revoke_a_shared_grant_once(sharing, sandbox):
    api, wallet = sharing, sandbox.wallet
    user = wallet.add_user()
    sessions = concurrently(4, lambda _: log_in(api, "wallet", wallet, user))
    assert len({session["token"] for session in sessions}) == 4
    assert concurrently(4, lambda i: log_out(api, sessions[i]).status) == [204] * 4
    assert wallet.count("revoke") == 1


def test_a_logout_stands_when_the_vendor_fails(gateway, sandbox):
    session = log_in(gateway.api, "wallet", sandbox.wallet, sandbox.wallet.add_user())
    sandbox.wallet.inject(faults.ServerError(), "revoke")
    assert_ok(log_out(gateway.api, session), 204)
    assert_problem(me(gateway.api, session), 401, "invalid_user_token")
    gateway.wait_for_log("not revoked at the vendor")


def test_a_session_ends_with_its_token_or_its_session_ttl(start_gateway, sandbox, clock):
    clock.hold()
    api = start_gateway(providers={"wallet": {"session_ttl": "20m"}}).api
    sandbox.web.assume(token_lifetime=600)
    user = sandbox.web.add_user()
    sessions = [log_in(api, "web", sandbox.web, user),
                log_in(api, "wallet", sandbox.wallet, sandbox.wallet.add_user())]
    assert end_of(sessions[0]) < clock.now() + 600
    assert end_of(sessions[1]) == pytest.approx(clock.now() + 1200, abs=0.001)

    for session in sessions:
        clock.advance_to(end_of(session) - 0.001)
        assert_ok(me(api, session))
        clock.advance(0.001)
        assert_problem(me(api, session), 401, "invalid_user_token")
    sandbox.web.expire_tokens()
    assert_ok(fetch(api, "web", user))
    assert_ok(api.get("/users?provider=web"))


def test_a_code_works_once(api, sandbox):
    for name in ("web", "wallet"):
        vendor = sandbox[name]
        user = vendor.add_user()
        code = vendor.issue_code(user)
        assert sorted(concurrently(3, lambda _: redeem(api, name, code).status)) == [201, 400, 400]

        late = vendor.issue_code(user)
        vendor.expire_codes()
        for bad in (code, late, "unknown", "a#b", "x" * 200):
            assert assert_problem(redeem(api, name, bad), 400, "invalid_grant")["provider"] == name

        code = vendor.issue_code(user)
        vendor.inject(faults.Drop(after=True), "token", times=1)
        assert_problem(redeem(api, name, code), 503, "provider_unavailable")
        assert vendor.presented[code] == 1

        vendor.inject(faults.Html(), "me", times=1)
        assert_problem(redeem(api, name, vendor.issue_code(user)), 502, "provider_error",
                       naming="code was spent")


def test_a_bad_login_request_names_its_fault(api, sandbox):
    for body, cause in [
        ("{", "not valid JSON"), ("[]", "object"), ("{}", "provider"),
        ('{"provider": "web"}', "code"), ('{"provider": 1, "code": "c"}', "provider"),
        ('{"provider": "web", "code": 7}', "code"), ('{"provider": "web", "code": ""}', "code"),
        ('{"provider": "web", "code": "a\\nb"}', "code"),
        ('{"provider": "web", "code": "c", "state": "s"}', "state"),
    ]:
        assert_problem(api.post("/sessions", body=body), 400, "invalid_request", naming=cause)
    assert_problem(api.post("/sessions", body="code=c", headers={"Content-Type": "text/plain"}),
                   415, "unsupported_media_type")
    assert_problem(redeem(api, "nowhere", "c"), 404, "unknown_provider")
    for name in ("mini", "chat"):
        assert_problem(redeem(api, name, "c"), 422, "unsupported")
    assert [vendor.count() for vendor in sandbox.vendors()] == [0] * 4


def test_only_a_live_sessions_token_is_one(api, sandbox):
    user = sandbox.web.add_user()
    token = log_in(api, "web", sandbox.web, user)["token"]
    for bad in (None, token[:-1], token + "A", token.swapcase(), token[:-8] + "A" * 8,
                *sandbox.web.live_tokens()):
        assert_problem(api.get("/users/me", token=bad), 401, "invalid_user_token")
        assert_problem(api.delete("/sessions/current", token=bad), 401, "invalid_user_token")
    assert_ok(api.get("/users/me", token=token))
