"""`login:` under a directory: one provider for the login and the directory, under one id."""

import pytest

from harness import assert_ok, assert_problem, in_background, user_path, wait_until
from harness.oidc_steps import (
    auth_status, check, new_session, only_sso, read_me, send_logout_token, try_login)
from sandbox import ABSENT, faults
from sandbox.directories import DIRECTORIES
from sandbox.issuer_variants import SigningIssuer
from sandbox.standards import Directory

MINUTE = 60
PROFILE_TTL = 5 * MINUTE


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(SigningIssuer)


@pytest.fixture
def directory(sandbox):
    return sandbox.another(Directory)


def login_at(issuer, /, **changes):
    return {"issuer": issuer.origin, "client_id": issuer.client_id,
            "client_secret": issuer.client_secret, **changes}


@pytest.fixture
def start(start_gateway, issuer, directory):
    return lambda redis=None, **changes: start_gateway(
        redis=redis, **only_sso(directory.settings(login=login_at(issuer, **changes))))


@pytest.fixture
def ann(issuer, directory):
    """Her record in the directory, and her account at the issuer."""
    record = directory.add_user(nickName="From the directory", active=True)
    return record, issuer.add_user(sub=record.subject, nickname="From the token")


def test_the_sessions_user_is_the_directorys(start, issuer, directory, ann, redis_server):
    api, (record, account) = start(redis_server).api, ann
    [described] = assert_ok(api.get("/providers"))["providers"]
    assert {"read", "list", "sessions"} <= set(described["operations"])

    before = assert_ok(api.get(user_path("sso", record)))
    session = new_session(api, issuer, account)
    assert before["nickname"] == "From the directory"
    assert session["user"] == assert_ok(read_me(api, session)) == before
    assert api.get("/auth", token=session["token"]).headers["X-User-Id"] == before["id"]

    assert_ok(api.patch(user_path("sso", record), json={"nickname": "Renamed"}))
    assert assert_ok(api.get("/users/me", token=session["token"]))["nickname"] == "Renamed"

    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert auth_status(api, session) == 401 and not issuer.live_tokens(account)
    assert_ok(api.get(user_path("sso", record)))

    # Neither server sees the other's credentials.
    for vendor, other in (issuer, directory), (directory, issuer):
        sent = "".join(str(call.headers) + call.body.decode() for call in vendor.calls())
        assert not [secret for secret in other.secrets() if secret in sent]


@pytest.mark.parametrize("change", ["disabled", "deleted", "revoked"])
def test_either_side_can_take_access_away(start, issuer, directory, ann, clock, change):
    api, (record, account) = start().api, ann
    session = new_session(api, issuer, account)
    assert auth_status(api, session) == 200

    if change == "disabled":
        record["active"] = False
    elif change == "deleted":
        del directory.users[record.subject]
    else:
        issuer.revoke_tokens(account)
    clock.advance(PROFILE_TTL)
    assert auth_status(api, session) == 401

    reply = try_login(api, issuer, account)
    if change == "revoked":
        assert_ok(reply, 201)
        assert auth_status(api, session) == 401
    else:
        assert_problem(reply, *((403, "user_inactive") if change == "disabled"
                                else (404, "user_not_found")))


def test_a_user_who_is_disabled_during_their_login_does_not_pass(
        start, issuer, directory, ann, redis_server):
    api, (record, account) = start(redis_server).api, ann
    directory.inject(faults.Rewrite(lambda reply: reply.update(active=True)), "read", times=1)
    with directory.hold("read", after=True, times=1) as gate:
        login = in_background(lambda: new_session(api, issuer, account))
        gate.wait()
        assert_ok(api.patch(user_path("sso", record), json={"status": "inactive"}))
    assert auth_status(api, login.result()) == 401


def test_a_session_in_use_keeps_its_grant_refreshed(start, issuer, ann, clock):
    issuer.assume(token_lifetime=5 * MINUTE)
    issuer.inject(faults.Rewrite(lambda reply: reply.update(refresh_expires_in=1800)), "token")
    api = start().api
    session = new_session(api, issuer, ann[1])
    for _ in range(4):
        clock.advance(20 * MINUTE)
        assert auth_status(api, session) == 200
    clock.advance(31 * MINUTE)
    assert auth_status(api, session) == 401


@pytest.mark.parametrize("place", ["id_token", "userinfo"])
def test_subject_claim_names_the_directorys_id(start, issuer, directory, clock, place):
    api, record = start(subject_claim="oid").api, directory.add_user()
    account = issuer.add_user(oid=record.subject if place == "userinfo" else ABSENT)
    issuer.claims = {"sid": "s1", "oid": record.subject if place == "id_token" else ABSENT}
    session = new_session(api, issuer, account)
    assert session["user"]["subject"] == record.subject != account.subject

    clock.advance(issuer.assumed.token_lifetime)
    assert auth_status(api, session) == 200 and issuer.count("token") == 2

    assert_problem(send_logout_token(api, issuer.logout_token(sub=account.subject)),
                   400, "invalid_request", naming="subject_claim")
    assert_ok(send_logout_token(api, issuer.logout_token(sub=account.subject, sid="s1")))
    assert auth_status(api, session) == 401


def test_a_subject_claim_that_is_missing_or_unverified_admits_nobody(start, issuer, directory):
    api = start(subject_claim="email").api
    directory.add_user(id="ann@example.com")
    for claims in {}, {"email": "ann@example.com", "email_verified": False}:
        assert_problem(try_login(api, issuer, issuer.add_user(**claims)), 502, "provider_error",
                       naming="subject_claim")

    issuer.claims = {"email": "ann@example.com", "email_verified": "False"}
    assert_problem(try_login(api, issuer, issuer.add_user(email="ann@example.com")),
                   502, "provider_error", naming="subject_claim")
    issuer.claims = {}
    new_session(api, issuer, issuer.add_user(email="ann@example.com", email_verified=True))


def test_each_side_fails_alone(start, issuer, directory, ann):
    gateway, (record, account) = start(), ann
    issuer.inject(faults.ServerError())
    wait_until(lambda: "breaker" in try_login(gateway.api, issuer, account).json["detail"])
    assert_ok(gateway.api.get(user_path("sso", record)))


def test_a_login_fails_while_the_directory_does(start, issuer, directory, ann):
    api = start().api
    directory.inject(faults.ServerError())
    assert_problem(try_login(api, issuer, ann[1]), 503, "provider_unavailable",
                   naming="code was spent")


def test_another_issuer_ends_the_sessions(start, issuer, directory, ann, sandbox):
    gateway = start()
    session = new_session(gateway.api, issuer, ann[1])
    gateway.reload(**only_sso(directory.settings(login=login_at(sandbox.another(SigningIssuer)))))
    assert auth_status(gateway.api, session) == 401


def test_the_probe_tries_both_sides(tmp_path, issuer, directory):
    for secret, line in (issuer.client_secret, "ok"), ("wrong", "FAILED"):
        settings = directory.settings(login=login_at(issuer, client_secret=secret))
        done = check(tmp_path, {"sso": settings}, "--probe")
        assert "provider sso (scim): ok" in done.stdout
        assert f"provider sso/login (oidc): {line}" in done.stdout
        assert done.returncode == (line != "ok")


def test_a_built_in_type_supplies_the_issuer(start_gateway, sandbox):
    keycloak = sandbox.another(DIRECTORIES["keycloak"])
    settings = keycloak.settings(login={"client_id": "site", "client_secret": "secret"})
    start_gateway(**only_sso(settings)).api.post("/sessions", json={"provider": "sso", "code": "c"})
    assert [call.path for call in keycloak.calls()] == [
        f"/realms/{settings['realm']}/.well-known/openid-configuration"]


def test_mistakes_under_login_are_named(tmp_path, issuer, directory, sandbox):
    for settings, message in [
        (directory.settings(login={"client_id": "c"}), "providers.sso.login.issuer: missing"),
        (directory.settings(login=login_at(issuer, subject_clam="oid")), '"subject_claim"?'),
        (directory.settings(login=login_at(issuer, issuer="http://id.example")), "plain http"),
        (directory.settings(login="yes"), "providers.sso.login"),
        (sandbox.web.settings(login=login_at(issuer)), "only a directory"),
    ]:
        done = check(tmp_path, {"sso": settings})
        assert done.returncode == 1 and message in done.stderr, done.stderr
