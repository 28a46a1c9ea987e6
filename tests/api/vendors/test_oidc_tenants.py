"""An issuer with {tenantid}."""

import pytest

from harness import assert_ok, assert_problem
from harness.oidc_steps import (
    auth_status, check, new_session, only_sso, read_me, send_logout_token, try_login)
from harness.steps import whose
from sandbox import ABSENT
from sandbox.issuer_variants import MultiTenantIssuer


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(MultiTenantIssuer)


@pytest.fixture
def start(start_gateway, issuer):
    return lambda **changes: start_gateway(**only_sso(issuer.settings(**changes)))


def session_at(api, issuer, tenant, user=None):
    issuer.enter(tenant)
    return new_session(api, issuer, user)


def test_only_listed_tenants_log_in(start, issuer):
    api = start(tenants=["HOME", "guest"]).api
    for tenant in ("home", "guest"):
        session = session_at(api, issuer, tenant)
        issuer.expire_tokens()
        assert assert_ok(read_me(api, session)) == session["user"]

    for tenant in ("other", "common", "home2"):
        issuer.enter(tenant)
        assert_problem(try_login(api, issuer), 400, "invalid_grant", "`tenants`")
    for issuer.claims in [
        {"iss": issuer.issuer_of("other"), "tid": "home"}, {"iss": issuer.issuer_of("{tenantid}")},
        {"iss": issuer.issuer_of("home") + "/"}, {"iss": issuer.issuer_of("x/home")},
        {"iss": "https://other.example/home/v2"}, {"iss": issuer.issuer_of("")}, {"iss": ABSENT},
    ]:
        assert_problem(try_login(api, issuer), 502, "provider_error", "`iss`")

    # Userinfo would not tell whose tenant this token is from.
    assert_problem(whose(api, "sso", issuer.issue_token(issuer.add_user())), 422, "unsupported")


@pytest.mark.parametrize("tenants, subjects", [
    (["a", "b"], ["7", "b:7", "a:b:7"]), ("any", ["a:7", "b:7", "a:b:7"])])
def test_two_tenants_with_one_sub_are_two_users(start, issuer, tenants, subjects):
    api = start(tenants=tenants).api
    sessions = [session_at(api, issuer, tenant, issuer.add_user(sub=sub))
                for tenant, sub in [("a", "7"), ("b", "7"), ("a", "b:7")]]
    assert [assert_ok(read_me(api, each))["subject"] for each in sessions] == subjects

    assert_ok(send_logout_token(api, issuer.logout_token(iss=issuer.issuer_of("b"), sub="7")))
    assert [auth_status(api, each) for each in sessions] == [200, 401, 200]

    # A refresh may not move a session into another tenant.
    issuer.enter("b")
    issuer.expire_tokens()
    assert read_me(api, sessions[0]).status in (401, 403)
    assert auth_status(api, sessions[0]) == 401


def test_a_changed_list_affects_only_the_tenants_in_question(start, issuer):
    gateway = start(tenants=["a"])
    first = session_at(gateway.api, issuer, "a")
    gateway.reload(providers={"sso": {"tenants": ["a", "b"]}})
    second = session_at(gateway.api, issuer, "b")
    assert assert_ok(read_me(gateway.api, first)) == first["user"]

    gateway.reload(providers={"sso": {"tenants": ["a"]}})
    assert [auth_status(gateway.api, each) for each in (first, second)] == [200, 401]


def test_an_issuer_that_is_given_with_its_mark(start, issuer):
    issuer.document = {"issuer": "https://{tenantid}.sts.example/"}
    issuer.claims = {"iss": "https://a.sts.example/"}
    assert_problem(try_login(start(tenants="a").api, issuer), 502, "provider_misconfigured",
                   "base_url")

    issuer.document = {"issuer": "https://sts.example/t/{tenantid}/"}
    issuer.claims = {"iss": "https://sts.example/t/a/"}
    api = start(tenants="a", issuer=issuer.document["issuer"],
                base_url=issuer.origin + "/common/v2").api
    new_session(api, issuer)


def test_tenants_must_be_stated(start, issuer, tmp_path):
    assert_problem(try_login(start().api, issuer), 502, "provider_misconfigured", "`tenants`")

    marked = issuer.issuer_of("{tenantid}")
    cases = [(issuer.settings(issuer=marked), "tenants"),
             (issuer.settings(issuer=marked, tenants="any"), "base_url"),
             (issuer.settings(issuer=issuer.origin, tenants="any"), "tenants"),
             (issuer.plain_settings(tenants="any"), "tenants"),
             *((issuer.settings(tenants=bad), "tenants") for bad in ([], ["a", "any"], "a, b"))]
    done = check(tmp_path, {f"p{n}": settings for n, (settings, _) in enumerate(cases)})
    for n, (_, key) in enumerate(cases):
        assert f"p{n}.{key}" in done.stderr
