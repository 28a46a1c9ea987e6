"""OpenID Connect and plain OAuth 2, in the cases that system/test_oidc_provider.py cannot have."""

import json
import time
from urllib.parse import urlencode

import pytest

from harness import (
    Only, assert_ok, assert_problem, default_config, run_idmux, user_path, wait_until,
    write_config)
from sandbox import ABSENT, faults
from sandbox.standards import Issuer, form_of, jwt

NO_CACHE = {"Cache-Control": "no-cache"}


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(Issuer)


@pytest.fixture
def start(start_gateway):
    return lambda **providers: start_gateway(providers=Only(providers))


def log_in(api, issuer, user=None, provider="sso", **more):
    code = issuer.issue_code(issuer.add_user() if user is None else user)
    return api.post("/sessions", json={"provider": provider, "code": code, **more})


def fields_of(reply):
    user = assert_ok(reply, 201)["user"]
    return {name: value for name, value in user.items() if name not in ("id", "provider")}


def test_a_bad_id_token_opens_no_session(start, issuer):
    api, user, now = start(sso=issuer).api, issuer.add_user(), int(time.time())
    ours = issuer.client_id
    cases = [(claims, jwt, naming) for claims, naming in [
        ({"iss": issuer.origin + "/"}, "`iss`"), ({"iss": ABSENT}, "`iss`"),
        ({"aud": "other"}, "`aud`"), ({"aud": ["other"]}, "`aud`"), ({"aud": ABSENT}, "`aud`"),
        ({"aud": [ours, "other"]}, "`azp`"), ({"azp": "other"}, "`azp`"),
        ({"exp": now - 1}, "`exp`"), ({"exp": ABSENT}, "`exp`"), ({"exp": "9999999999"}, "`exp`"),
        ({"nbf": now + 3600}, "`nbf`"), ({"sub": ABSENT}, "`sub`"),
        ({"sub": "someone-else"}, "another user")]]
    cases += [({}, seal, naming) for seal, naming in [
        (lambda claims: jwt(claims, "none", ""), "unsigned"),
        (lambda claims: jwt(claims, "nOnE"), "unsigned"),
        (lambda claims: jwt(claims, signature=""), "unsigned"),
        (lambda claims: jwt(claims) + ".a.b", "encrypted"),
        (lambda claims: jwt('{"sub":"x",' + json.dumps(claims)[1:]), "malformed"),
        (lambda claims: "opaque", "malformed")]]

    for claims, seal, naming in cases:
        issuer.claims, issuer.seal = claims, seal
        assert_problem(log_in(api, issuer, user), 502, "provider_error", naming)
        assert_problem(api.get(user_path("sso", user)), 403, "consent_required")
        issuer.claims, issuer.seal = {}, jwt
        assert_ok(log_in(api, issuer), 201)

    for issuer.claims in ({"aud": [ours]}, {"aud": ["other", ours], "azp": ours},
                          {"exp": now + 600.1, "nbf": now + 30}):
        assert_ok(log_in(api, issuer), 201)
    issuer.seal = lambda claims: ABSENT
    assert_problem(log_in(api, issuer), 400, "invalid_grant", "`openid`")


def test_nonce_and_verifier(start, issuer):
    api = start(sso=issuer, public=issuer.settings(client_secret=None),
                plain=issuer.plain_settings()).api
    for issuer.claims, sent in [({"nonce": "a"}, {"nonce": "A"}), ({"nonce": "a"}, {}),
                                ({}, {"nonce": "a"}), ({"nonce": 1}, {"nonce": "1"})]:
        assert_problem(log_in(api, issuer, **sent), 400, "invalid_grant", "`nonce`")
    issuer.claims = {"nonce": "a"}
    assert_ok(log_in(api, issuer, nonce="a"), 201)

    issuer.reset_calls()
    for verifier in ("v" * 42, "v" * 129, "v" * 42 + "+"):
        assert_problem(log_in(api, issuer, code_verifier=verifier), 400, "invalid_request")
    assert_problem(log_in(api, issuer, provider="public"), 400, "invalid_request", "code_verifier")
    assert_problem(log_in(api, issuer, provider="plain", nonce="a"), 422, "unsupported", "nonce")
    assert issuer.count() == 0


def test_discovery_cannot_lead_away_from_tls(start, issuer, sandbox):
    secure = sandbox.another(Issuer, tls=True)
    api = start(sso=secure).api
    secure.document = {"token_endpoint": f"http://{issuer.host}:{issuer.port}/token"}
    assert_problem(log_in(api, secure), 502, "provider_misconfigured", "https")
    assert issuer.count() == 0
    secure.document = {}
    assert_ok(log_in(api, secure), 201)


def test_discovery(start, issuer):
    gateway = start(sso=issuer.settings(redirect_uri="app:/a?b&c"))
    api = gateway.api
    for issuer.document, naming in [({"issuer": issuer.origin + "/"}, "another issuer"),
                                    ({"issuer": ABSENT}, "no discovery document"),
                                    ({"token_endpoint": ABSENT}, "token_endpoint")]:
        assert_problem(log_in(api, issuer), 502, "provider_misconfigured", naming)
    assert issuer.count("token") == 0

    issuer.document = {"token_endpoint_auth_methods_supported": ["client_secret_post"]}
    gateway.reload(log={"access": False})
    issuer.reset_calls()
    for _ in range(3):
        assert_ok(log_in(api, issuer), 201)
    form = form_of(issuer.calls("token")[-1])
    assert (form["client_secret"], form["redirect_uri"]) == (issuer.client_secret, "app:/a?b&c")
    assert issuer.count("discover") == 1

    # The last document serves while no new one is to be had, and not every call asks for one.
    issuer.inject(faults.Html(404), "discover")
    gateway.reload(log={"access": True})
    for _ in range(3):
        assert_ok(log_in(api, issuer), 201)
    assert issuer.count("discover") == 2


def test_a_lost_discovery_costs_no_refresh_token(start_gateway, issuer, redis_server, clock):
    first, second = (start_gateway(providers=Only(sso=issuer), redis=redis_server) for _ in "12")
    user = issuer.add_user()
    assert_ok(log_in(first.api, issuer, user), 201)
    clock.advance(issuer.assumed.token_lifetime)

    def read():
        return second.api.get(user_path("sso", user), headers=NO_CACHE)

    issuer.inject(faults.Drop(), "discover")
    read()
    assert issuer.count("token") == 1
    issuer.clear_faults()
    wait_until(lambda: read() and issuer.count("token") == 2, what="the refresh")
    assert_ok(read())


def test_refresh_and_logout(start, issuer):
    api = start(sso=issuer).api

    def renewed(claims, seal=jwt):
        issuer.claims, issuer.seal = {}, jwt
        session = assert_ok(log_in(api, issuer), 201)
        issuer.claims, issuer.seal = claims, seal
        issuer.expire_tokens()
        return session, api.get("/users/" + session["user"]["id"], headers=NO_CACHE)

    for claims in ({"sub": "someone-else"}, {"iss": "https://other.example"}, {"aud": "other"}):
        session, read = renewed(claims)
        assert_problem(read, 403, "consent_required")
        assert_problem(api.get("/auth", token=session["token"]), 401, "invalid_user_token")

    session, read = renewed({}, lambda claims: ABSENT)
    assert assert_ok(read) == session["user"]
    assert max(issuer.presented.values()) == 1

    subject = session["user"]["subject"]
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert not [each for each in (*issuer.tokens.values(), *issuer.refresh_tokens.values())
                if each.subject == subject and each.good]

    issuer.seal = jwt
    issuer.inject(faults.Rewrite(lambda body: body.update(refresh_expires_in=7200)), "token")
    hour = time.strftime("%FT%H", time.gmtime(time.time() + 3 * 3600))
    assert assert_ok(log_in(api, issuer), 201)["expires_at"] < hour


def test_standard_claims(start, issuer):
    api = start(sso=issuer).api
    same = {"sub": "a/b|c", "name": "Mara Voss", "given_name": "Mara", "family_name": "Voss",
            "middle_name": "J", "nickname": "mv", "preferred_username": "mara", "gender": "female",
            "picture": "https://img.example/m", "birthdate": "1991-02-03", "groups": ["a"],
            "phone_number": "+4930901820", "phone_number_verified": False, "email": "m@example.org"}
    user = issuer.add_user(
        **same, email_verified="true", locale="de_DE", updated_at=1700000000, zoneinfo="UTC",
        address={"formatted": "1 Quay, Kiel", "locality": "Kiel"}, status="busy", aud="x",
        upn="M@example.org", id_token="t", _claim_sources={"s": {"JWT": "a.b.c"}})
    same["subject"] = same.pop("sub")
    assert fields_of(log_in(api, issuer, user)) == {
        **same, "email_verified": True, "locale": "de-DE", "updated_at": "2023-11-14T22:13:20Z",
        "address": {"locality": "Kiel"}, "attributes": {"zoneinfo": "UTC", "status": "busy"}}

    odd = issuer.add_user(sub="odd", gender="other", birthdate="0000-02-03", picture={"url": "u"},
                          email_verified=True, nickname=None, name="", groups="one")
    assert fields_of(log_in(api, issuer, odd)) == {"subject": "odd", "groups": ["one"]}

    sly = issuer.add_user(phone_number="suspended", state="suspended")
    assert fields_of(log_in(api, issuer, sly))["attributes"] == {"state": "suspended"}

    token = issuer.issue_token(odd)
    issuer.update_user(odd, groups=ABSENT, picture=f"https://img.example/?t={token}",
                       ticket=token, debug={"seen": [f"Bearer {token}", "kept"], token: 1})
    assert assert_ok(api.get("/users/me?provider=sso", token=token)) == {
        "id": "sso:odd", "provider": "sso", "subject": "odd",
        "attributes": {"debug": {"seen": ["kept"]}}}


def test_a_claims_map(start, issuer):
    api = start(sso=issuer.plain_settings(client_auth="client_secret_post", claims={
        "data.id": "subject", "data.alias": "nickname", "data.login": "nickname",
        "data.mails.0.address": "email", "home.city": "address.locality", "since": "created_at",
        "https://app.example/roles": "groups", "data.union": "external_ids.wechat_unionid"})).api
    for number in (9007199263392129, 12345678901234567890):
        user = issuer.add_user(**{"https://app.example/roles": [7, "ops"]}, data={
            "id": number, "alias": None, "login": "kit", "union": "u1", "plan": "free",
            "mails": [{"address": "kit@example.org"}, {"address": "second@example.org"}]},
            home={"city": "Cork"}, since=1700000000123, name="Kit Byrne", nickname="replaced",
            email="replaced@example.org", email_verified=True, groups=["replaced"])
        assert fields_of(log_in(api, issuer, user)) == {
            "subject": str(number), "nickname": "kit", "name": "Kit Byrne", "groups": ["7", "ops"],
            "email": "kit@example.org", "address": {"locality": "Cork"},
            "external_ids": {"wechat_unionid": "u1"}, "created_at": "2023-11-14T22:13:20.123Z",
            "attributes": {"data": {"plan": "free"}}}
        assert_ok(api.get(user_path("sso", number), headers=NO_CACHE))

    assert_problem(log_in(api, issuer), 502, "provider_error", "data.id")
    wrong = issuer.add_user(data={"id": 1, "login": {}})
    assert_problem(log_in(api, issuer, wrong), 502, "provider_error", "data.login")
    assert issuer.count("discover") == 0


def test_a_changed_map_outdates_what_was_stored(start, issuer):
    gateway = start(sso=issuer.plain_settings(claims={"id": "subject"}))
    token = assert_ok(log_in(gateway.api, issuer, issuer.add_user(id=7, login="8")), 201)["token"]

    gateway.reload(providers={"sso": {"claims": {"login": "nickname"}}})
    assert assert_ok(gateway.api.get("/users/me", token=token))["nickname"] == "8"
    gateway.reload(providers={"sso": {"claims": Only(login="subject")}})
    assert_problem(gateway.api.get("/users/me", token=token), 401, "invalid_user_token")


def test_token_replies_of_plain_vendors(start, issuer):
    gateway = start(sso=issuer.plain_settings())
    api, user = gateway.api, issuer.add_user()
    form = {"Content-Type": "application/x-www-form-urlencoded"}

    def answered(*reply):
        issuer.inject(faults.Respond(*reply), "token", times=1)
        return log_in(api, issuer, user)

    body = urlencode({"access_token": issuer.issue_token(user), "scope": "a b", "expires_in": 600})
    assert fields_of(answered(200, body, form)) == {"subject": user.subject}
    for reply, status, code in [
        ((200, {"error": "bad_verification_code"}), 400, "invalid_grant"),
        ((200, "error=bad_verification_code", form), 400, "invalid_grant"),
        ((200, {"error": "incorrect_client_credentials"}), 502, "provider_misconfigured"),
        ((401, b""), 502, "provider_misconfigured"),
        ((400, {"error": "temporarily_unavailable"}), 503, "provider_unavailable"),
        ((200, "<html>a=b</html>"), 502, "provider_error"),
        ((200, {"access_token": "a\r\nb: c"}), 502, "provider_error"),
    ]:
        assert_problem(answered(*reply), status, code)
        assert_ok(log_in(api, issuer, user), 201)
    problem = answered(200, "error=e&error_description=Too+old%21", form).json
    assert problem["provider_message"] == "Too old!"

    issuer.inject(faults.EchoSecrets(), "token")
    reply = log_in(api, issuer, user)
    basic = issuer.calls("token")[-1].headers["authorization"].split()[1]
    assert reply.status == 400
    assert not [secret for secret in (basic[:24], *issuer.secrets())
                if secret in reply.text + gateway.stderr]


def test_settings_that_cannot_work_are_refused(issuer, tmp_path):
    cases = [
        (issuer.settings(issuer=None), "issuer"),
        (issuer.settings(issuer=issuer.origin + "/.well-known/openid-configuration"), "issuer"),
        (issuer.settings(client_auth="private_key_jwt"), "client_auth"),
        (issuer.settings(client_auth="client_secret_post", client_secret=None), "client_secret"),
        (issuer.settings(claims={"email": "subject"}), "claims"),
        (issuer.plain_settings(claims={"nickname": "login"}), "claims"),
        (issuer.plain_settings(claims={"a": "subject", "b": "subject"}), "claims"),
        (issuer.plain_settings(claims={"a": "address.planet"}), "claims")]
    providers = {f"p{n}": settings for n, (settings, _) in enumerate(cases)}
    done = run_idmux("check", "-c", write_config(tmp_path / "c.yaml", default_config(providers)))
    assert done.returncode != 0
    for n, (_, key) in enumerate(cases):
        assert f"p{n}.{key}" in done.stderr
