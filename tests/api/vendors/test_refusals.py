"""What each kind of answer to a refresh, or to a call with a user's token, means for the user."""

import pytest

from harness import Only, assert_ok, assert_problem
from harness.oidc_steps import auth_status, check, only_sso, read_me, try_login
from harness.steps import log_in, whose
from sandbox.alipay import Alipay, Result, Signature
from sandbox.faults import Html, Respond, ServerError
from sandbox.standards import Issuer

PAST_THE_PROFILE, PAST_A_PAUSE = 301, 30


def error(status, name, description=None, headers=None):
    return Respond(status, {"error": name, "error_description": description}, headers)


def error_object(status, message):
    return Respond(status, {"error": {"message": message, "type": "OAuthException", "code": 100}})


class Scene:
    """One provider, with a new user for each answer that is tried."""

    def __init__(self, start_gateway, clock, vendor):
        self.clock, self.vendor = clock, vendor
        self.api = start_gateway(providers=Only(sso=vendor)).api
        self.refresh = "refresh" if isinstance(vendor, Alipay) else "token"

    def new_session(self):
        self.vendor.clear_faults()
        return log_in(self.api, "sso", self.vendor, self.vendor.add_user())

    def statuses(self, session):
        """Of /auth while the fault lasts, when a stale profile is at hand, and after the fault."""
        during = auth_status(self.api, session)
        self.vendor.clear_faults()
        self.clock.advance(PAST_A_PAUSE)
        return during, read_me(self.api, session).status

    def after_refresh(self, *faults):
        self.vendor.assume(token_lifetime=60)
        session = self.new_session()
        for fault in faults:
            self.vendor.inject(fault, self.refresh)
        self.clock.advance(61)
        return self.statuses(session)

    def after_read(self, fault, times=None):
        """Also says how many refreshes there were."""
        session = self.new_session()
        self.vendor.inject(fault, self.vendor.READ, times=times)
        self.clock.advance(PAST_THE_PROFILE)
        self.vendor.reset_calls()
        return *self.statuses(session), self.vendor.count(self.refresh)


DEAD, UNCLEAR, OUTAGE = (401, 401), (502, 200), (200, 200)


@pytest.fixture
def scene(start_gateway, sandbox, clock, request):
    return Scene(start_gateway, clock, sandbox.another(getattr(request, "param", Issuer)))


@pytest.mark.parametrize("scene", [Issuer, Alipay], indirect=True)
def test_a_status_alone_means_the_same_at_every_vendor(scene):
    for status, meaning in [(400, DEAD), (401, DEAD), (403, UNCLEAR), (404, UNCLEAR), (408, OUTAGE),
                            (500, OUTAGE), (200, OUTAGE)]:
        assert scene.after_refresh(Html(status)) == meaning, status


@pytest.mark.parametrize("scene", [Issuer, Alipay], indirect=True)
def test_a_refused_token_is_refreshed_once(scene):
    for status in (400, 403, 404):
        assert scene.after_read(Html(status), times=1) == (200, 200, 1)
        assert scene.after_read(Html(status)) == (401, 200, 1)
    for fault in (Html(408), Html(200), ServerError()):
        assert scene.after_read(fault) == (200, 200, 0)


def test_the_words_of_a_refused_refresh(scene):
    for fault, meaning in [
        (error(400, "invalid_request", "Refresh token was claimed by another client."), DEAD),
        (error(400, "invalid_request", "The token belongs to another client id."), DEAD),
        (error(400, "invalid_request", "Bad: grant_type=refresh_token&client_secret=x"), DEAD),
        (error(400, "client_session_expired"), DEAD),
        (error(401, "token_inactive", headers={"WWW-Authenticate": "Basic"}), DEAD),
        (error(401, "unauthorized", "user is blocked"), DEAD),
        (error(403, "invalid_grant"), DEAD),
        (Respond(403, {"error": {"code": "invalid_grant"}}), DEAD),
        (error(200, "bad_refresh_token"), DEAD),
        (error_object(400, "The session has been invalidated."), DEAD),
        (error(400, "unauthorized_client", "Token has been revoked"), DEAD),
        (error(403, "access_denied"), UNCLEAR),
        (error(200, "account_inactive"), UNCLEAR),
        (Respond(200, {"code": 20037, "msg": "expired"}), UNCLEAR),
        (error(401, "invalid_client", "No token for you."), OUTAGE),
        (error(400, "unauthorized_client"), OUTAGE),
        (error(401, "invalid_client", "The client assertion token was revoked."), OUTAGE),
        (Respond(401, {"errorCode": "invalid_client", "errorSummary": "Bad value"}), OUTAGE),
        (error(400, "invalid_request", "client_secret is missing."), OUTAGE),
        (error(400, "invalid_request", "Unknown client."), OUTAGE),
        (error(401, "access_denied", "Unauthorized"), OUTAGE),
        (Respond(401, b"", {"WWW-Authenticate": 'Basic realm="clients"'}), OUTAGE),
        (error(200, "incorrect_client_credentials"), OUTAGE),
        (error_object(400, "Error validating client secret."), OUTAGE),
        (error(400, "temporarily_unavailable"), OUTAGE),
        (error(408, "invalid_grant"), OUTAGE),
    ]:
        assert scene.after_refresh(fault) == meaning, fault.body


def test_the_words_of_a_refused_token(scene):
    for fault in (error(200, "token_revoked"), Respond(200, {"code": 20005}), Respond(200, []),
                  error_object(400, "Error validating access token."),
                  error(401, "invalid_client", "token revoked")):
        assert scene.after_read(fault) == (401, 200, 1), fault.body
    for fault in (error(401, "invalid_client"), error(408, "invalid_token"),
                  error(200, "internal_error")):
        assert scene.after_read(fault) == (200, 200, 0), fault.body
    assert scene.after_read(Respond(200, {"sub": "somebody-else"})) == (*UNCLEAR, 0)


@pytest.mark.parametrize("scene", [Alipay], indirect=True)
def test_a_wallet_refuses_a_user_only_with_its_own_signature(scene):
    assert scene.after_read(Result("USER_NOT_EXIST")) == (401, 200, 1)
    assert scene.after_refresh(Result("USER_NOT_EXIST")) == UNCLEAR
    assert scene.after_refresh(Signature("wrong_key"), Respond(400, {})) == OUTAGE
    assert scene.after_refresh(Signature("missing"), Result("USED_REFRESH_TOKEN")) == OUTAGE


def test_a_callers_own_token_is_never_stale_after_a_refusal(scene):
    for fault, status in [(Html(403), 502), (error(200, "token_revoked"), 401), (Html(401), 401),
                          (error_object(400, "Expired."), 401), (Html(408), 200),
                          (Respond(200, {"code": 20005}), 401), (Respond(200, {}), 502)]:
        token = scene.vendor.issue_token(scene.vendor.add_user())
        assert_ok(whose(scene.api, "sso", token))
        scene.vendor.inject(fault, "userinfo", times=1)
        scene.clock.advance(PAST_THE_PROFILE)
        assert whose(scene.api, "sso", token).status == status


def test_an_error_object_at_a_login_and_a_probe(start_gateway, sandbox, tmp_path):
    issuer = sandbox.another(Issuer)
    api = start_gateway(**only_sso(issuer)).api
    for status, message, expected in [
        (400, "This authorization code has been used.", (400, "invalid_grant")),
        (200, "This authorization code has been used.", (400, "invalid_grant")),
        (400, "Error validating client secret.", (502, "provider_misconfigured")),
        (404, "No such route.", (502, "provider_error")),
    ]:
        issuer.inject(error_object(status, message), "token", times=2)
        assert assert_problem(try_login(api, issuer), *expected)["provider_message"] == message
        probe = check(tmp_path, {"sso": issuer.settings()}, "--probe")
        assert (probe.returncode == 0) == (expected[0] == 400)


def test_a_firewall_before_a_chat_server_is_no_outage(api, sandbox, clock):
    chat = sandbox.chat
    token = chat.issue_token(chat.add_user())
    assert_ok(whose(api, "chat", token))
    chat.inject(Html(403))
    clock.advance(PAST_THE_PROFILE)
    assert_problem(whose(api, "chat", token), 502, "provider_error")
