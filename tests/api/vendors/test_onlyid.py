"""The OnlyID adapter."""

import datetime
import time

from harness import assert_ok, assert_problem
from harness.steps import fetch, fields_of, list_all, log_in, redeem, subjects, whose
from sandbox import ABSENT, OnlyID, faults


def seconds_left(session):
    return datetime.datetime.fromisoformat(session["expires_at"]).timestamp() - time.time()


def test_every_route_maps_a_user_alike(api, sandbox):
    web = sandbox.web
    user = web.add_user(
        avatar="https://example.com/a.png?1700000000000", nickname="林小满", mobile="19900001234",
        email=None, gender="female", birthDate="1980s", province="浙江省", city="杭州市")
    for found in (assert_ok(fetch(api, "web", user)), log_in(api, "web", web, user)["user"],
                  whose(api, "web", web.issue_token(user)).json,
                  api.get("/users?provider=web").json["users"][0]):
        assert fields_of(found) == {
            "nickname": "林小满", "picture": "https://example.com/a.png?1700000000000",
            "phone_number": "+8619900001234", "gender": "female", "birth_decade": "1980s",
            "address": {"region": "浙江省", "locality": "杭州市"}}


def test_what_is_unknown_is_left_out(api, sandbox):
    blank = dict.fromkeys(("avatar", "nickname", "mobile", "email", "gender", "birthDate",
                           "province", "city"))
    for given, expected in [
        ({}, {}),
        ({"nickname": "", "city": ABSENT, "gender": "secret", "birthDate": "long ago"}, {}),
        ({"mobile": "199****1234", "email": "l***@example.com"}, {}),
        ({"mobile": "057100001234"}, {"phone_number": "057100001234"}),
        ({"email": "lan@example.com", "gender": "male"},
         {"email": "lan@example.com", "gender": "male"}),
        ({"birthDate": "1984-02-29"}, {"birthdate": "1984-02-29"}),
        ({"bio": "hello", "accessToken": "t0ken"}, {"attributes": {"bio": "hello"}}),
    ]:
        user = sandbox.web.add_user(**{**blank, **given})
        assert fields_of(assert_ok(fetch(api, "web", user))) == expected


def test_listing(api, sandbox):
    web = sandbox.web
    *users, gone = web.add_users(24)
    web.withdraw_consent(gone)
    newest = users[::-1]

    assert list_all(api, "web") == subjects(newest)
    assert list_all(api, "web", {"sort": "-created_at"}, (3, 7, 1, 5)) == subjects(newest)
    assert list_all(api, "web", {"sort": "-last_active"}, (5, 4)) == subjects(
        sorted(users, key=lambda user: -user.active))
    assert list_all(api, "web", {"q": "heron"}, (2,)) == subjects(
        newest, lambda user: "Heron" in user["nickname"])
    web.update_user(users[2], nickname="a&b=c+d 晚")
    for text in ("a&b=c+d 晚", users[2]["mobile"], users[2]["email"]):
        assert list_all(api, "web", {"q": text}) == [users[2].subject]
    assert list_all(api, "web", {"q": "nobody"}) == []
    assert len(api.get("/users?provider=web").json["users"]) == 20

    web.reset_calls()
    for query in ("nickname=a", "gender=male", "group=1", "created_from=2020-01-01",
                  "attributes.a=1", "sort=created_at"):
        assert_problem(api.get(f"/users?provider=web&{query}"), 422, "unsupported")
    assert web.count() == 0


def test_pages_that_count_from_zero(start_gateway, sandbox):
    web = sandbox.another(OnlyID, first_page=0, paging_out_of_range="clamp")
    users = web.add_users(12)
    api = start_gateway(providers={"zero": web.settings(first_page=0), "one": web}).api
    assert list_all(api, "zero", limits=(5, 3)) == subjects(users[::-1])

    # Without the setting the first page would go missing, which the short last one gives away.
    assert_problem(api.get("/users?provider=one"), 502, "provider_error", naming="first_page")


def test_the_two_kinds_of_403_and_the_other_errors(api, sandbox):
    web = sandbox.web
    user = web.add_user()
    requests = {
        "read": lambda: fetch(api, "web", user), "list": lambda: api.get("/users?provider=web"),
        "me": lambda: whose(api, "web", "t0ken"), "token": lambda: redeem(api, "web", "code")}
    misconfigured = 502, "provider_misconfigured"

    for endpoint, status, text, expected in [
        ("read", 403, "用户未授权或已撤销授权", (403, "consent_required")),
        ("read", 403, "应用Secret错误，请检查", misconfigured),
        ("list", 403, "应用Secret错误，请检查", misconfigured),
        ("token", 403, "应用Secret错误，请检查", misconfigured),
        ("token", 400, "应用Secret错误，请检查", misconfigured),
        ("token", 400, "client secret错误，请检查", misconfigured),
        ("token", 400, "Client Secret错误，请检查", misconfigured),
        ("read", 400, "应用不存在或应用ID错误，请检查", misconfigured),
        ("list", 400, "应用不存在或Client ID错误，请检查", misconfigured),
        ("me", 400, "Access Token错误（或超过有效期）", (401, "invalid_user_token")),
        ("me", 400, "access token错误（或超过有效期）", (401, "invalid_user_token")),
        ("token", 400, "授权码无效", (400, "invalid_grant")),
        ("read", 404, "用户不存在", (404, "user_not_found")),
        ("read", 403, "应用已被封禁", (502, "provider_error")),
        ("read", 404, "Not Found", (502, "provider_error")),
        ("list", 400, "参数错误，请检查", (502, "provider_error")),
        ("token", 500, "服务器错误", (503, "provider_unavailable")),
        ("read", 429, "请求过于频繁", (429, "rate_limited")),
    ]:
        web.inject(faults.Respond(status, {"error": text}), endpoint, times=1)
        problem = assert_problem(requests[endpoint](), *expected)
        assert (problem["provider"], problem["provider_message"]) == ("web", text)


def test_refusals_as_the_simulator_makes_them(api, sandbox):
    web = sandbox.web
    user = web.add_user()
    assert_problem(fetch(api, "web", "0" * 24), 403, "consent_required")
    assert_problem(fetch(api, "web", "a/b"), 404, "user_not_found")
    assert web.count() == 1

    web.client_secret = "rotated"
    for status in (403, 400):
        web.assume(wrong_secret_status=status)
        for reply in (fetch(api, "web", user), api.get("/users?provider=web"),
                      redeem(api, "web", web.issue_code(user))):
            assert_problem(reply, 502, "provider_misconfigured")


def test_a_session_rests_on_consent_and_not_on_the_token(api, sandbox):
    web = sandbox.web
    web.assume(login_ends_tokens=True, withdrawal_ends_tokens=False, fractional_seconds=True)
    user = web.add_user()
    first, _ = (log_in(api, "web", web, user)["token"] for _ in range(2))
    web.expire_tokens()
    assert_ok(fetch(api, "web", user))
    assert_ok(api.get("/users/me", token=first))

    web.withdraw_consent(user)
    assert_problem(fetch(api, "web", user), 403, "consent_required")
    assert_problem(api.get("/users/me", token=first), 403, "consent_required")


def test_expire_date_is_read_in_utc_offset_and_capped(start_gateway, sandbox):
    web = sandbox.web
    api = start_gateway(providers={"west": web.settings(utc_offset="-03:30")}).api
    user = web.add_user()

    web.assume(utc_offset_hours=-3.5, token_lifetime=3600)
    assert 3540 < seconds_left(log_in(api, "west", web, user)) < 3600
    assert_problem(redeem(api, "web", web.issue_code(user)), 502, "provider_error", "utc_offset")

    web.assume(utc_offset_hours=8, token_lifetime=86400)
    assert 86340 < seconds_left(log_in(api, "west", web, user)) < 86400

    for bad in ("tomorrow", "2031-02-30T00:00:00", None, 1900000000):
        web.inject(faults.Rewrite(lambda body: body.update(expireDate=bad)), "token", times=1)
        assert_problem(redeem(api, "web", web.issue_code(user)), 502, "provider_error",
                       naming="expireDate")


def test_the_documented_token_reply_has_a_trailing_comma(api, sandbox):
    user = sandbox.web.add_user()
    text = (f'{{\n "token": "{sandbox.web.issue_token(user)}",\n "userId": "{user.subject}",\n'
            ' "expireDate": "2999-06-30T12:45:59",\n}')
    sandbox.web.inject(faults.Respond(200, text), "token")
    assert assert_ok(redeem(api, "web", "code"), 201)["user"]["subject"] == user.subject
