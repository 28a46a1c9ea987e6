"""Where an OpenID user comes from: userinfo, the ID token, or a list of addresses."""

import base64
import json
import time
from datetime import datetime

import pytest

from harness import assert_ok, assert_problem
from harness.oidc_steps import auth_status, my_fields, new_session, only_sso, read_me, try_login
from harness.steps import fields_of, whose
from sandbox import ABSENT, faults, jose
from sandbox.issuer_variants import AccessTokenRevoker, Forge, SigningIssuer

VERIFIED = {"email": "ada@example.org", "email_verified": True}


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(SigningIssuer)


@pytest.fixture
def start(start_gateway):
    return lambda settings: start_gateway(**only_sso(settings))


def test_the_id_token_fills_what_userinfo_lacks(start, issuer):
    api = start(issuer.settings(claims={"upn": "preferred_username"})).api
    issuer.claims = {"name": "Old Name", "upn": "ada", "groups": ["maps"], "roles": ["admin"],
                     "team": "old", "locale": "en_GB", "mail": "Ada@example.org", "amr": ["pwd"],
                     "auth_time": 1700000000, "sid": "s", "at_hash": "h"}
    user = issuer.add_user(name="Ada Quill", team="tiles", locale={"language": "en"}, **VERIFIED)
    session = new_session(api, issuer, user)
    assert fields_of(session["user"]) == my_fields(api, session) == {
        "name": "Ada Quill", "preferred_username": "ada", "groups": ["maps"], "locale": "en-GB",
        **VERIFIED, "attributes": {"team": "tiles", "roles": ["admin"]}}

    issuer.update_user(user, groups=[], roles=[])
    emptied = my_fields(api, session)
    assert "groups" not in emptied and emptied["attributes"]["roles"] == []

    # A caller's own token has no ID token behind it.
    assert "preferred_username" not in assert_ok(whose(api, "sso", issuer.issue_token(user)))


@pytest.mark.parametrize("mapped", [False, True])
def test_a_contact_and_its_flag_come_from_one_source(start, issuer, mapped):
    names = ("mail", "mail_ok") if mapped else ("email", "email_verified")
    api = start(issuer.settings(claims=dict(zip(names, VERIFIED)) if mapped else None)).api
    one, two = "one@example.org", "two@example.org"
    for in_token, in_userinfo, wanted in [
        ((one, True), (two, ABSENT), (two, None)),
        ((one, ABSENT), (ABSENT, True), (one, None)),
        ((one, False), (ABSENT, True), (one, False)),
        ((ABSENT, True), (two, ABSENT), (two, None)),
        ((one, True), (one, False), (one, False)),
        ((one, False), (one, ABSENT), (one, False)),
        ((one, "true"), (ABSENT, ABSENT), (one, True)),
    ]:
        issuer.claims = dict(zip(names, in_token))
        user = new_session(api, issuer, issuer.add_user(**dict(zip(names, in_userinfo))))["user"]
        assert (user["email"], user.get("email_verified")) == wanted, (in_token, in_userinfo)


def test_a_thinner_id_token_keeps_names_and_gives_no_access(start, issuer, clock):
    api = start(issuer).api
    first = {"name": "Ada Quill", **VERIFIED, "groups": ["maps"], "roles": ["admin"]}
    issuer.claims = first
    session = new_session(api, issuer)

    def after_refresh(claims):
        issuer.claims = claims
        clock.advance(issuer.assumed.token_lifetime)
        return my_fields(api, session)

    issuer.seal = lambda claims: ABSENT
    assert after_refresh({}) == fields_of(session["user"])
    issuer.seal = issuer.sign
    assert after_refresh({}) == {"name": "Ada Quill", **VERIFIED}
    assert after_refresh({"email": VERIFIED["email"]}) == {"name": "Ada Quill", **VERIFIED}
    changed = {"name": "Ada Quill", "email": "new@example.org"}
    assert after_refresh({"email": "new@example.org"}) == changed
    assert after_refresh({"email_verified": True}) == changed
    assert after_refresh(first) == fields_of(session["user"])


@pytest.mark.parametrize("offered", [False, True])
def test_without_userinfo_a_refresh_finds_a_revoked_user(start, issuer, clock, offered):
    issuer.assume(userinfo="json" if offered else "none")
    api = start(issuer.settings(profile_ttl="5m", use_userinfo=not offered)).api
    issuer.claims = {"email": VERIFIED["email"], "email_verified": "true"}
    session = new_session(api, issuer)
    assert my_fields(api, session) == VERIFIED
    assert issuer.count("token") == 1

    clock.advance(301)
    assert auth_status(api, session) == 200
    assert issuer.count("token") == 2

    issuer.revoke_tokens()
    clock.advance(301)
    assert auth_status(api, session) == 401
    assert_problem(whose(api, "sso", "any-token"), 422, "unsupported", "session")
    assert issuer.count("userinfo") == 0


def test_without_userinfo_or_refresh_a_session_lasts_as_its_token(start, issuer, clock):
    issuer.assume(userinfo="none")
    issuer.inject(faults.Rewrite(lambda body: body.pop("refresh_token")), "token")
    api = start(issuer.settings(profile_ttl="5m")).api
    session = new_session(api, issuer)
    clock.advance(3000)
    assert auth_status(api, session) == 200
    clock.advance(600)
    assert auth_status(api, session) == 401


def test_a_login_whose_token_userinfo_will_not_take(start, issuer):
    gateway = start(issuer)
    issuer.claims = {"name": "Ada Quill"}
    issuer.inject(faults.Html(403), "userinfo", times=1)
    assert_problem(try_login(gateway.api, issuer), 502, "provider_error", "403")

    issuer.inject(faults.Respond(401), "userinfo")
    assert fields_of(new_session(gateway.api, issuer)["user"]) == {"name": "Ada Quill"}

    # Userinfo might have said that the user is frozen.
    gateway.reload(providers={"sso": {"claims": {"state": "status"}}})
    assert_problem(try_login(gateway.api, issuer), 502, "provider_error")


def test_a_grant_that_userinfo_refused_lives_on_its_id_token(start, issuer, clock):
    api = start(issuer.settings(profile_ttl="5m")).api
    issuer.inject(faults.Respond(401), "userinfo")
    session = new_session(api, issuer)
    for _ in range(2):
        clock.advance(301)
        assert auth_status(api, session) == 200
    assert (issuer.count("token"), issuer.count("userinfo")) == (3, 1)

    issuer.revoke_tokens()
    clock.advance(301)
    assert auth_status(api, session) == 401


def test_what_userinfo_drops_does_not_come_back_from_the_id_token(start, issuer):
    api, user = start(issuer).api, issuer.add_user(groups=["maps"])
    issuer.claims = {"groups": ["maps"]}
    session = new_session(api, issuer, user)
    issuer.update_user(user, groups=ABSENT)
    assert my_fields(api, session) == {}


def test_userinfo_as_a_signed_jwt(start, issuer):
    issuer.assume(userinfo="jwt")
    api = start(issuer).api
    user = issuer.add_user(name="Ada Quill")
    session = new_session(api, issuer, user)
    assert fields_of(session["user"]) == my_fields(api, session) == {"name": "Ada Quill"}
    assert (issuer.count("keys"), issuer.count("userinfo")) == (1, 2)

    issuer.rotate_key()
    assert my_fields(api, session) == {"name": "Ada Quill"}
    assert (issuer.count("keys"), issuer.count("userinfo")) == (2, 3)

    kid = list(issuer.signing_keys)[-1]
    for issuer.seal, naming in [
        (lambda claims: jose.sign(jose.new_key(), claims, kid=kid), "wrong signature"),
        (lambda claims: issuer.sign(claims, alg="none"), "unsigned"),
        (lambda claims: issuer.sign({**claims, "aud": "other"}), "`aud`"),
        (lambda claims: issuer.sign({**claims, "iss": "https://other.example"}), "`iss`"),
        (lambda claims: issuer.sign({**claims, "exp": 1}), "`exp`"),
        (lambda claims: issuer.sign({**claims, "sub": "other"}), "another user"),
    ]:
        assert_problem(read_me(api, session), 502, "provider_error", naming)


def test_signed_userinfo_of_plain_oauth_needs_keys(start, issuer):
    issuer.assume(userinfo="jwt")
    gateway = start(issuer.plain_settings())
    assert_problem(try_login(gateway.api, issuer), 502, "provider_misconfigured", "jwks_uri")
    gateway.reload(providers={"sso": {"jwks_uri": issuer.origin + "/keys"}})
    new_session(gateway.api, issuer)
    assert issuer.count("discover") == 0


def test_an_id_token_in_an_odd_form_is_taken(start, issuer):
    api = start(issuer).api

    def padded(claims):
        parts = ({"alg": "HS256", "kid": 7}, {**claims, "note": "?>" * 9})
        return ".".join(base64.b64encode(json.dumps(part).encode()).decode()
                        for part in parts) + ".c2lnbg=="

    issuer.seal = padded
    for issuer.claims in ({}, {"iat": int(time.time()) + 3600}, {"iat": "today", "nbf": None}):
        new_session(api, issuer)


def test_the_forms_of_expires_in(start, issuer, clock):
    api = start(issuer).api
    clock.hold()
    for given, seconds in [(0, 86400), ("0", 86400), (None, 86400), ("soon", 86400), (7200.0, 7190),
                           (7200.5, 7190.5), ("7200", 7190), ("7200.0", 7190), ("7.2e3", 7190)]:
        issuer.inject(faults.Rewrite(
            lambda body: body.update(expires_in=given, refresh_token=None)), "token", times=1)
        ends = datetime.fromisoformat(new_session(api, issuer)["expires_at"].replace("Z", "+00:00"))
        assert ends.timestamp() - clock.now() == pytest.approx(seconds, abs=1), given


def test_addresses_that_are_listed_apart(start, sandbox):
    forge = sandbox.another(Forge)
    gateway = start(forge)

    def logged_in(**profile):
        return fields_of(new_session(gateway.api, forge, forge.add_user(**profile))["user"])

    forge.emails = [{"email": "old@example.org", "primary": False, "verified": False},
                    {"email": VERIFIED["email"], "primary": True, "verified": True}]
    assert logged_in(email=None) == VERIFIED
    assert logged_in(email="old@example.org") == {"email": "old@example.org"}
    assert logged_in() == {}
    assert forge.count("emails") == 1
    forge.inject(faults.ServerError(), "emails", times=1)
    assert logged_in(email=None) == {}

    gateway.reload(providers={"sso": {"emails_endpoint": forge.origin + "/user/emails"}})
    assert logged_in() == VERIFIED
    assert logged_in(email="old@example.org") == {
        "email": "old@example.org", "email_verified": False}
    forge.inject(faults.Respond(404, {"message": "Not Found"}), "emails", times=1)
    assert logged_in(email=None) == {}
    forge.inject(faults.ServerError(), "emails")
    assert_problem(try_login(gateway.api, forge), 503, "provider_unavailable")


def test_revocation_that_is_odd_or_missing(start, sandbox):
    issuer = sandbox.another(AccessTokenRevoker)
    gateway = start(issuer)

    def log_in_and_out():
        token = new_session(gateway.api, issuer)["token"]
        assert_ok(gateway.api.delete("/sessions/current", token=token), 204)

    log_in_and_out()
    assert not issuer.tokens and not issuer.refresh_tokens

    issuer.document = {"revocation_endpoint": ABSENT}
    gateway.reload(log={"access": False})
    log_in_and_out()
    gateway.stop()
    assert issuer.count("revoke") == 2 and "revoke" not in gateway.stderr
