"""The minapp adapter: reads, listings and the app's token."""

import datetime

import pytest

from harness import assert_ok, assert_problem, concurrently
from harness.steps import fetch, fields_of, list_all, subjects
from sandbox import ABSENT, Minapp, faults

VERSIONS = {"1.9": "/oserve/v1.9/", "2": "/oserve/v2.2/"}


def endpoints(vendor):
    """The calls since the last look."""
    names = [call.endpoint for call in vendor.calls()]
    vendor.reset_calls()
    return names


@pytest.mark.parametrize("version", VERSIONS)
def test_mapping(start_gateway, sandbox, version):
    api, mini = start_gateway(providers={"mini": {"api": version}}).api, sandbox.mini
    user = mini.add_user(
        id=64000001, created_by=64000001, nickname="山雀", avatar="https://example.com/a.jpg",
        gender=1, country="中国", province="四川", city="成都", language="zh_CN", openid="oOpen",
        unionid=None, created_at=1500000000, updated_at=1500000060, level=ABSENT, motto="hello",
        _group=[7], _username="tit", _email="tit@example.com", _phone="19900001234",
        _phone_verified=False, _password="hunter2")
    common = {
        "nickname": "山雀", "picture": "https://example.com/a.jpg", "gender": "male",
        "address": {"country": "中国", "region": "四川", "locality": "成都"},
        "external_ids": {"wechat_openid": "oOpen"}, "created_at": "2017-07-14T02:40:00Z"}
    current = {**common, "locale": "zh-CN", "updated_at": "2017-07-14T02:41:00Z",
               "attributes": {"created_by": 64000001, "is_authorized": True, "motto": "hello"}}

    found = assert_ok(fetch(api, "mini", user))
    assert (found["id"], fields_of(found)) == ("mini:64000001", current)
    assert api.get("/users?provider=mini").json["users"] == [found]
    assert all(call.path.startswith(VERSIONS[version]) for call in mini.calls("read", "list"))

    # In v1, `id` numbers the row and `user_id` the user.
    old, = api.get("/users?provider=mini&group=7").json["users"]
    assert (old["id"], fields_of(old)) == ("mini:64000001", {**common, "groups": ["7"]})

    mini.assume(account_fields=True)
    assert fields_of(fetch(api, "mini", user).json) == {
        **current, "groups": ["7"], "preferred_username": "tit", "email": "tit@example.com",
        "email_verified": True, "phone_number": "19900001234", "phone_number_verified": False}

    for given, expected in ((2, "female"), ("1", "male"), (0, None), (None, None)):
        mini.update_user(user, gender=given)
        assert assert_ok(fetch(api, "mini", user)).get("gender") == expected
    mini.inject(faults.Respond(200, {"id": 5, "_provider": {"wechat": {"nickname": "a"}}}), "read")
    assert fields_of(assert_ok(fetch(api, "mini", 5))) == {}


def test_no_digit_of_a_number_changes(api, sandbox):
    mini = sandbox.mini
    mini.add_user(id=9007199263392128)
    user = mini.add_user(id=9007199263392129, points=12345678901234567890, ratio=0.1, _group=[9])
    for reply in (fetch(api, "mini", user), api.get("/users/mini:9007199263392129"),
                  api.get("/users?provider=mini&attributes.points=12345678901234567890")):
        assert '"id":"mini:9007199263392129"' in reply.text
        assert '"points":12345678901234567890,"ratio":0.1}' in reply.text
    assert "12345678901234567890" in mini.calls("list")[0].query["where"]
    assert list_all(api, "mini", {"group": "9"}) == ["9007199263392129"]

    largest = mini.add_user(id=2**63 - 1)
    assert assert_ok(fetch(api, "mini", largest))["subject"] == "9223372036854775807"
    mini.reset_calls()
    for impossible in ("09007199263392129", "abc", "-1", "+1", "1e3", "1/2", "1 "):
        assert_problem(fetch(api, "mini", impossible), 404, "user_not_found")
    assert mini.count() == 0


@pytest.mark.parametrize("version", VERSIONS)
def test_every_filter_and_sort(start_gateway, sandbox, version):
    api, mini = start_gateway(providers={"mini": {"api": version}}).api, sandbox.mini
    mini.assume(default_order="newest_first" if version == "2" else "oldest_first")
    users = mini.add_users(20)
    one = mini.update_user(users[4], motto='say "hi" & go', vip=True)

    def moment(user, hours=0):
        zone = datetime.timezone(datetime.timedelta(hours=hours))
        return datetime.datetime.fromtimestamp(user["created_at"], zone).isoformat()

    built_in = [
        ({}, lambda user: True),
        ({"q": "Heron"}, lambda user: "Heron" in user["nickname"]),
        ({"nickname_contains": "晚"}, lambda user: "晚" in user["nickname"]),
        ({"nickname": "Heron 1"}, lambda user: user is users[0]),
        ({"gender": "female"}, lambda user: user["gender"] == 2),
        ({"wechat_openid": one["openid"]}, lambda user: user is one),
        ({"wechat_unionid": one["unionid"]}, lambda user: user is one),
        ({"created_from": moment(users[3]), "created_to": moment(users[9], 8), "gender": "male"},
         lambda user: user in users[3:10] and user["gender"] == 1),
    ]
    custom = [
        ({"attributes.level": 3}, lambda user: user["level"] == 3),
        ({"attributes.level[ne]": 3}, lambda user: user["level"] != 3),
        ({"attributes.level[gt]": 3, "attributes.level[lte]": 5},
         lambda user: user["level"] in (4, 5)),
        ({"attributes.level[gte]": 3, "attributes.level[lt]": 5},
         lambda user: user["level"] in (3, 4)),
        ({"attributes.level[in]": "1,2"}, lambda user: user["level"] in (1, 2)),
        ({"attributes.level[nin]": "1,2"}, lambda user: user["level"] not in (1, 2)),
        ({"attributes.level[range]": "2,4"}, lambda user: user["level"] in (2, 3, 4)),
        ({"attributes.motto[contains]": '"hi" &'}, lambda user: user is one),
        ({"attributes.motto[isnull]": "true"}, lambda user: user is not one),
        ({"attributes.vip": "true"}, lambda user: user is one),
    ]
    for query, keep in built_in + custom:
        assert list_all(api, "mini", query, (8, 5)) == subjects(users, keep) != [], query
    assert mini.count("list_v1") == 0
    for query, keep in built_in:
        assert list_all(api, "mini", {"group": "101,102", **query}) == subjects(
            users, lambda user: user["_group"] != [100] and keep(user)) != [], query

    for name, column in (("created_at", "created_at"), ("updated_at", "updated_at"),
                         ("nickname", "nickname"), ("subject", "id"),
                         ("attributes.level", "level")):
        for sign in ("", "-"):
            found = list_all(api, "mini", {"sort": sign + name}, (12,))
            assert sorted(found) == subjects(users)
            assert [mini.users[subject][column] for subject in found] == sorted(
                (user[column] for user in users), reverse=bool(sign))
    assert list_all(api, "mini", {"group": "100", "sort": "-created_at"}, (4,)) == subjects(
        users[::-1], lambda user: user["_group"] == [100])


def test_queries_that_cannot_be_applied(api, sandbox):
    for query in ("email=a@example.com", "sort=-last_active", "sort=gender", "group=staff",
                  "group=1&attributes.level=1", "group=1&sort=nickname", "attributes._email=a",
                  "group=1&q=a&nickname_contains=b", "attributes.openid=a", "sort=attributes.city"):
        assert_problem(api.get(f"/users?provider=mini&{query}"), 422, "unsupported")
    assert sandbox.mini.count() == 0

    problem = assert_problem(api.get("/users?provider=mini&attributes.nope=1"),
                             400, "invalid_request")
    assert "nope" in problem["provider_message"]
    sandbox.mini.assume(unknown_field="no_match", mistyped_operand="refuse")
    assert list_all(api, "mini", {"attributes.nope": 1}) == []
    assert_problem(api.get("/users?provider=mini&attributes.level=high"), 400, "invalid_request")


def test_read_groups_takes_either_form_of_the_lookup(start_gateway, sandbox):
    api = start_gateway(providers={"mini": {"read_groups": True}}).api
    user = sandbox.mini.add_user(_group=[3, 14])
    for form in ("bare", "envelope"):
        sandbox.mini.assume(v1_lookup=form)
        found = assert_ok(fetch(api, "mini", user))
        assert (found["groups"], found["locale"]) == (["3", "14"], "zh-CN")

    for body in ({"user_id": 1, "user_group": [1]}, {"objects": "none"}, {}):
        sandbox.mini.inject(faults.Respond(200, body), "list_v1", times=1)
        assert_problem(fetch(api, "mini", user), 502, "provider_error")


def test_the_token_is_obtained_once_and_renewed_when_refused(api, sandbox):
    mini, login = sandbox.mini, ["authorize", "redirect", "redirect", "token"]
    users = mini.add_users(6)
    assert concurrently(6, lambda i: fetch(api, "mini", users[i]).status) == [200] * 6
    assert not any(mini.client_secret in repr(call) for call in mini.calls("redirect", "read"))
    assert endpoints(mini) == login + ["read"] * 6

    mini.expire_tokens()
    assert_ok(fetch(api, "mini", users[0]))
    assert endpoints(mini) == ["read", "refresh", "read"]


def test_a_refused_refresh_leads_to_a_new_login(start_gateway, sandbox):
    vendors = {f"app{number}": sandbox.another(Minapp, refresh_after_expiry=False, **assumed)
               for number, assumed in enumerate([
                   {"redirect_form": "absolute", "tls": True},
                   {"bad_grant_status": 401, "error_body": "empty", "login_ends_tokens": True},
                   {"cookies_required": False, "error_body": "text", "refresh_ends": "all"}])}
    api = start_gateway(providers=vendors).api
    for name, mini in vendors.items():
        user = mini.add_user()
        assert_ok(fetch(api, name, user))
        mini.expire_tokens()
        mini.reset_calls()
        assert_ok(fetch(api, name, user))
        assert endpoints(mini) == [
            "read", "refresh", "authorize", "redirect", "redirect", "token", "read"]


def test_wrong_credentials_are_never_the_callers_fault(start_gateway, sandbox):
    mini, statuses = sandbox.mini, (401, 400, 403, 200)
    api = start_gateway(providers={
        f"app{status}": mini.settings(client_id=f"id{status}") for status in statuses}).api
    for status in statuses:
        mini.assume(bad_client_status=status)
        assert_problem(fetch(api, f"app{status}", 1), 502, "provider_misconfigured")


def test_a_given_token_and_the_statuses(start_gateway, sandbox):
    mini = sandbox.mini
    api = start_gateway(providers={"mini": {
        "client_id": None, "client_secret": None, "access_token": mini.issue_token(),
        "env_id": "staging"}}).api
    user = mini.add_user()
    assert_ok(fetch(api, "mini", user))
    assert mini.calls()[0].headers["x-hydrogen-env-id"] == "staging"
    assert endpoints(mini) == ["read"]

    for form in ("json", "empty", "text"):
        mini.assume(error_body=form)
        assert_problem(fetch(api, "mini", 404), 404, "user_not_found")
        for status, expected in [
            (400, (502, "provider_error")), (401, (502, "provider_misconfigured")),
            (402, (502, "provider_misconfigured")), (403, (502, "provider_misconfigured")),
            (405, (502, "provider_error")),
        ]:
            refusal = mini.error(status, "no").reply
            mini.inject(faults.Respond(status, refusal.body, refusal.headers), times=1)
            problem = assert_problem(fetch(api, "mini", user), *expected)
            assert problem.get("provider_message") == ("no" if form == "json" else None)

    mini.inject(faults.Html(404), times=1)
    assert_problem(api.get("/users?provider=mini"), 502, "provider_error")
    mini.inject(faults.Html(502))
    assert_problem(fetch(api, "mini", user), 503, "provider_unavailable")
    mini.clear_faults()
    mini.assume(calls_per_minute=0)
    reply = fetch(api, "mini", user)
    assert_problem(reply, 429, "rate_limited")
    assert reply.headers["Retry-After"] == "60"
