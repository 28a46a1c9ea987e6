"""Clients that prove themselves with a private key."""

import pytest

from harness import assert_ok, assert_problem
from harness.oidc_steps import check, new_session, only_sso, read_me, try_login
from sandbox import faults, jose, keys
from sandbox.issuer_variants import AssertionIssuer, SignedSecretIssuer

KINDS = [AssertionIssuer, SignedSecretIssuer]


def log_in_refresh_and_log_out(api, issuer):
    session = new_session(api, issuer)
    issuer.expire_tokens()
    assert_ok(read_me(api, session))
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert len(issuer.accepted) == 4 and not issuer.live_tokens()


@pytest.mark.parametrize("kind", KINDS)
def test_each_call_is_signed(start_gateway, sandbox, kind):
    issuer = sandbox.another(kind)
    log_in_refresh_and_log_out(start_gateway(**only_sso(issuer)).api, issuer)


@pytest.mark.parametrize("audience", ["issuer", "endpoint"])
def test_the_algorithm_audience_and_headers_can_be_set(start_gateway, sandbox, audience):
    issuer = sandbox.another(AssertionIssuer, audience=audience)
    issuer.client_key = keys.rsa_key("merchant")
    settings = issuer.settings(
        client_auth="private_key_jwt", signing_algorithm="PS256",
        assertion_audience=issuer.origin if audience == "issuer" else audience,
        assertion_headers={"x5t#S256": "thumbprint", "alg": "none"})
    log_in_refresh_and_log_out(start_gateway(**only_sso(settings)).api, issuer)
    assert issuer.accepted[0][0] == {
        "alg": "PS256", "typ": "JWT", "kid": issuer.KEY_ID, "x5t#S256": "thumbprint"}


@pytest.mark.parametrize("kind", KINDS)
def test_neither_the_key_nor_its_jwt_leaks(start_gateway, sandbox, kind):
    issuer = sandbox.another(kind)
    gateway = start_gateway(**only_sso(issuer), log={"level": "debug"})
    pem = keys.private_text(issuer.client_key)
    said = ""
    for fault in (faults.EchoSecrets(), faults.Respond(400, issuer.error(400, pem).reply.body)):
        issuer.inject(fault, "token", times=1)
        said += str(assert_problem(try_login(gateway.api, issuer), 400, "invalid_grant"))
    gateway.stop()
    assert "[redacted]" in said
    for secret in ("eyJ", pem.splitlines()[1]):
        assert secret not in said + gateway.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_the_probe_tells_a_wrong_key(sandbox, tmp_path, kind):
    issuer = sandbox.another(kind)
    wrong = keys.private_text(jose.new_key())
    done = check(tmp_path, {"good": issuer.settings(), "bad": issuer.settings(private_key=wrong)},
                 "--probe")
    assert "good (oidc): ok" in done.stdout
    assert "bad (oidc): FAILED" in done.stdout and "private_key" in done.stdout


def test_settings_that_cannot_work_are_refused(sandbox, tmp_path):
    issuer = sandbox.another(AssertionIssuer)
    pem = keys.private_text(issuer.client_key)
    cases = [({"private_key": pem[:90]}, "private_key: is damaged"),
             ({"private_key": keys.public_text(issuer.client_key)}, "private_key: is a public"),
             ({"private_key": None}, "private_key: missing"),
             ({"client_secret": "s"}, "private_key: give either"),
             ({"signing_algorithm": "RS256"}, "private_key: is of a type"),
             ({"signing_algorithm": "HS256"}, "signing_algorithm"),
             ({"client_auth": "client_secret_post"}, "client_auth"),
             ({"client_auth": "signed_client_secret"}, "assertion_issuer"),
             ({"emails_endpoint": issuer.origin}, "emails_endpoint"),
             ({"use_userinfo": False, "userinfo_endpoint": issuer.origin}, "use_userinfo")]
    done = check(tmp_path, {f"p{n}": issuer.settings(**case[0]) for n, case in enumerate(cases)})
    for n, (_, words) in enumerate(cases):
        assert f"p{n}.{words}" in done.stderr
    assert pem.splitlines()[1][:40] not in done.stderr
