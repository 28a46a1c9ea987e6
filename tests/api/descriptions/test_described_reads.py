"""Reads through a description: the mapping, the meaning of replies, and what stays secret."""

import base64
import json

import pytest

from harness import assert_ok, assert_problem, user_path
from harness.descriptions import config_of, with_callers, yaml_blocks
from harness.paging import ids_in, ids_of, pages
from sandbox import faults


def test_the_manuals_example_works_as_written(start_gateway, crm):
    text = yaml_blocks("descriptions.md")[0].replace("https://crm.internal", crm.origin)
    api = start_gateway(with_callers(text), env={"CRM_KEY": crm.api_key}).api
    first, banned, *_ = users = crm.add_users(120)
    crm.update_user(banned, state="banned")

    assert assert_ok(api.get("/users/crm:1")) == {
        "id": "crm:1", "provider": "crm", "subject": "1", "nickname": first["handle"],
        "email": first["contact"]["mail"], "status": "active", "created_at": first["created"],
        "attributes": {"plan": "team"}}
    assert assert_ok(api.get("/users/crm:2"))["status"] == "frozen"
    assert_problem(api.get("/users/crm:999"), 404, "user_not_found")
    assert ids_in(*pages(api, [50])) == ids_of("crm", users)
    assert ids_in(*pages(api, [50], email=first["contact"]["mail"].upper())) == ["crm:1"]

    can, = assert_ok(api.get("/providers"))["providers"]
    assert (can["type"], can["operations"], can["filters"]) == ("rest", ["read", "list"], ["email"])


BAN = {"from": "a", "as": "future", "values": {"true": "frozen", "false": "active"}}
LENIENT = {"from": "a.b", "values": {"no": "frozen"}, "default": "active", "absent": "active"}

MAPPINGS = [
    # Our field, its mapping, the vendor's record, and the result.
    ("nickname", "a.b[1]", {"a": {"b": ["x", 7]}}, "7"),
    ("nickname", ["a", "b", "c"], {"a": "", "b": None, "c": "third"}, "third"),
    ("nickname", '["a.b"].$c', {"a.b": {"$c": "x"}}, "x"),
    ("nickname", "a[main=true].b", {"a": [{"b": "no"}, {"main": True, "b": "yes"}]}, "yes"),
    ("nickname", "a[id=$.p].b", {"p": 2, "a": [{"id": 1, "b": "no"}, {"id": 2, "b": "y"}]}, "y"),
    ("nickname", "a[id=$.p].b", {"a": [{"b": "has no id either"}]}, None),
    ("nickname", "a[to=$.p].b", {"p": "A@b.test", "a": [{"to": "a@b.test", "b": "y"}]}, "y"),
    ("nickname", {"from": "a", "as": "json", "at": "b"}, {"a": '{"b": "in"}'}, "in"),
    ("groups", "a[*].b[*]", {"a": [{"b": ["x", 2]}, {}, {"b": ["z"]}]}, ["x", "2", "z"]),
    ("created_at", "a", {"a": 1700000000}, "2023-11-14T22:13:20Z"),
    ("created_at", "a", {"a": "1700000000123"}, "2023-11-14T22:13:20.123Z"),
    ("created_at", {"from": "a", "as": "seconds"}, {"a": 1700000000.25},
     "2023-11-14T22:13:20.250Z"),
    ("created_at", {"from": "a", "as": "milliseconds"}, {"a": 5000}, "1970-01-01T00:00:05Z"),
    ("created_at", "a", {"a": "2023-11-15T06:13:20+08:00"}, "2023-11-14T22:13:20Z"),
    ("created_at", ["a", "b"], {"a": 0, "b": "0001-01-01T00:00:00Z"}, None),
    ("phone_number", {"from": "a", "prefix": "+"}, {"a": "14155550123"}, "+14155550123"),
    ("phone_number", {"from": "a", "prefix": "+86"}, {"a": "+1 415 555 0123"}, "+14155550123"),
    ("email_verified", "a", {"a": "true", "mail": "a@example.com"}, True),
    ("email_verified", "a", {"a": "perhaps", "mail": "a@example.com"}, False),
    ("email_verified", {"from": "a", "as": "present"}, {"mail": "a@example.com"}, False),
    ("email_verified", "a", {"a": True}, None),
    ("gender", "a", {"a": "robot"}, None),
    ("status", "a", {"a": "odd"}, "inactive"),
    ("status", {"from": "a", "values": {"ok": "active"}}, {"a": {"odd": 1}}, "inactive"),
    ("status", {"from": "a", "values": {"1": "active"}, "default": "frozen"}, {"a": 2}, "frozen"),
    ("status", {"from": "a", "values": {"true": "frozen"}, "absent": "active"}, {}, "active"),
    ("status", [{"from": "a", "values": {"false": None}}, "b"], {"a": 0, "b": "frozen"}, "frozen"),
    *(("status", BAN, {"a": end}, "frozen") for end in [
        "2999-01-01T00:00:00Z", "2999-01-01 00:00:00", 253402300799, 999999999999, 32503680000000,
        2 ** 63 - 1, -1, "infinity", True, {"a": 1}]),
    *(("status", BAN, {"a": end}, "active") for end in [
        "2001-01-01T00:00:00Z", "2001-01-01", 1700000000, 1700000000000, 0, None]),
    # What cannot be read is left out, but never lets a user in.
    ("status", {**BAN, "values": {"true": "active", "false": "frozen"}}, {"a": "?"}, "inactive"),
    ("status", [{**BAN, "values": {"true": None}}, "state"], {"a": "?"}, "inactive"),
    ("status", {"from": "a", "as": "json", "at": "b", "absent": "active"}, {"a": "{"}, "inactive"),
    ("status", LENIENT, {"a": {"b": ["no"]}}, "inactive"),
    ("status", LENIENT, {"a": "no"}, "inactive"),
    ("status", LENIENT, {"a": []}, "active"),
    ("nickname", "a", {"a": {"first": "A"}}, None),
    ("nickname", ["a", "b"], {"a": True, "b": "second"}, "second"),
    ("nickname", {"from": "a", "as": "json", "at": "b"}, {"a": "{"}, None),
    ("phone_number", {"from": "a", "prefix": "+"}, {"a": [1]}, None),
    ("groups", "a", {"a": ["x", {}, "z"]}, ["x", "z"]),
    ("created_at", "a", {"a": "last week"}, None),
    ("created_at", "a", {"a": "2020-09-13 12:27:40"}, "2020-09-13T12:27:40Z"),
    ("created_at", "a", {"a": "2020-09-13"}, "2020-09-13T00:00:00Z"),
]


def test_paths_and_conversions(start_gateway, crm):
    config = config_of(None)
    config["providers"] = {
        f"p{number}": crm.settings(list=None, user={"subject": "id", "email": "mail", field: how})
        for number, (field, how, _, _) in enumerate(MAPPINGS)}
    api = start_gateway(config).api

    for number, (field, how, record, expected) in enumerate(MAPPINGS):
        user = assert_ok(api.get(user_path(f"p{number}", crm.add_user(**record))))
        assert user.get(field) == expected, (how, record)
        assert "attributes" not in user


def test_an_id_keeps_every_digit_and_must_be_the_one_asked_for(start_gateway, crm):
    api = start_gateway(providers={"crm": crm, "alias": crm.settings(
        read={"path": "/people/{subject}", "at": "data", "aliases": True})}).api
    long = crm.add_user(id=104219387465019283746501)
    assert assert_ok(api.get(user_path("crm", long)))["subject"] == "104219387465019283746501"

    crm.inject(faults.Respond(200, {"data": long}))
    assert_problem(api.get("/users/crm:me"), 502, "provider_error")
    assert_problem(api.get("/users/alias:me"), 404, "user_not_found")


def test_an_id_that_does_not_fit_the_pattern_costs_no_call(start_gateway, crm):
    api = start_gateway(providers={"crm": crm.settings(
        subject_pattern="[0-9]+|root",
        read_many={"path": "/people", "at": "data", "query": {"ids": "{subjects}"}, "join": ","},
        update={"path": "/people/{subject}", "fields": {"nickname": "handle"}})}).api
    crm.add_users(2)

    for odd in "count", "1x", "xroot":
        assert_problem(api.get(f"/users/crm:{odd}"), 404, "user_not_found")
    assert_problem(api.request("PATCH", "/users/crm:me", json={"nickname": "N"}), 404,
                   "user_not_found")
    for ids, found in (["a", "b"], []), (["1", "-2", "2"], ["crm:1", "crm:2"]):
        batch = assert_ok(api.post("/users/batch", json={"ids": [f"crm:{id}" for id in ids]}))
        assert ids_in(batch) == found
        assert {error["code"] for error in batch["errors"]} == {"user_not_found"}
    assert [sorted(call.query["ids"].split(",")) for call in crm.calls()] == [["1", "2"]]


def test_a_record_without_a_usable_id_names_its_path(start_gateway, crm):
    api = start_gateway(providers={
        "crm": crm.settings(list=None, user={"subject": ["uid", "id"]})}).api
    for record, path in [({"uid": {"a": 1}, "id": 1}, "uid"), ({"handle": "A"}, "id")]:
        crm.clear_faults()
        crm.inject(faults.Respond(200, {"data": record}))
        problem = assert_problem(api.get("/users/crm:1"), 502, "provider_error")
        assert f"`{path}`" in problem["detail"]


OTHER_CODES = [{"at": "rc", "not_equals": [0, "ok"], "means": "error"}]
RULES = [
    {"at": "code", "equals": [7, "GONE"], "means": "not_found"},
    {"status": 403, "at": "errors[*].why", "ends_with": "Quota", "means": "rate_limited"},
    {"at": "code", "starts_with": "KEY_", "means": "misconfigured"},
    {"status": 200, "at": "data", "absent": True, "means": "unavailable"},
]


@pytest.mark.parametrize("rules, status, body, expected", [
    (None, 404, "gone", (404, "user_not_found")),
    (None, 404, "", (404, "user_not_found")),
    (None, 404, {}, (404, "user_not_found")),
    (None, 404, "\r\n<!DOCTYPE html><h1>Not Found</h1>", (502, "provider_error")),
    ([{"status": 404, "means": "not_found"}], 404, "<html>", (404, "user_not_found")),
    (OTHER_CODES, 200, {"rc": 77, "data": []}, (502, "provider_error")),
    (OTHER_CODES, 200, {"rc": {"n": 1}, "data": []}, (502, "provider_error")),
    (OTHER_CODES, 200, {"rc": 0, "data": []}, (404, "user_not_found")),
    (OTHER_CODES, 500, {}, (503, "provider_unavailable")),
    (None, 401, {}, (502, "provider_misconfigured")),
    (None, 403, {}, (502, "provider_misconfigured")),
    (None, 429, {}, (429, "rate_limited")),
    (None, 500, {}, (503, "provider_unavailable")),
    (None, 200, {"data": None}, (502, "provider_error")),
    (None, 200, {"data": []}, (404, "user_not_found")),
    (RULES, 200, {"code": 7}, (404, "user_not_found")),
    (RULES, 403, {"errors": [{"why": "x"}, {"why": "dailyQuota"}]}, (429, "rate_limited")),
    (RULES, 400, {"errors": [{"why": "dailyQuota"}]}, (502, "provider_error")),
    (RULES, 200, {"code": "KEY_OLD"}, (502, "provider_misconfigured")),
    (RULES, 200, {"code": 70}, (503, "provider_unavailable")),
    (RULES, 200, "<html>", (502, "provider_error")),
])
def test_what_a_reply_means(start_gateway, crm, rules, status, body, expected):
    api = start_gateway(providers={"crm": crm.settings(errors=rules)}).api
    crm.inject(faults.Respond(status, body))
    assert_problem(api.get("/users/crm:1"), *expected)


@pytest.mark.parametrize("kind, header, value, wait", [
    ("seconds", "X-Reset", lambda now: 42, 42),
    ("epoch", "X-Reset", lambda now: f"{now + 41.5:.3f}", 42),
    ("epoch", "X-Reset", lambda now: int(now) - 42, 1),
    ("epoch", "X-Reset", lambda now: "soon", 1),
    ("seconds", "X-Reset", lambda now: "1e99", 86400),
    ("epoch", "Retry-After", lambda now: "41.5", 42),
])
def test_a_rate_limit_ends_when_its_header_says(start_gateway, crm, clock, kind, header, value,
                                                wait):
    api = start_gateway(providers={
        "crm": crm.settings(rate_limit_reset={"header": "X-Reset", "kind": kind})}).api
    clock.hold()
    crm.inject(faults.Respond(429, {}, {header: value(clock.now())}))
    reply = api.get("/users/crm:1")
    assert_problem(reply, 429, "rate_limited")
    assert int(reply.headers["retry-after"]) == wait


def test_a_vendors_echo_holds_no_secret(start_gateway, crm):
    secrets = ["in a/query&", "pass:word", "from-{subject}-env", "after-the-scheme"]
    gateway = start_gateway(env={"MORE": secrets[2]}, log={"level": "debug"}, providers={
        "crm": crm.settings(
            error_message="error.text",
            read={"path": "/people/{subject}", "query": {"more": "${env:MORE}"}},
            auth={"headers": {"X-Api-Key": crm.api_key, "X-Other": f"Token {secrets[3]}"},
                  "query": {"key": secrets[0]},
                  "basic": {"username": "idmux", "password": secrets[1]}})})
    basic = base64.b64encode(b"idmux:pass:word").decode()

    crm.inject(faults.EchoSecrets(), times=1)
    reply = gateway.api.get("/users/crm:1")
    call, = crm.calls()
    assert call.query == {"more": secrets[2], "key": secrets[0]}
    assert call.headers["authorization"] == f"Basic {basic}"
    assert "?more=[redacted]&key=[redacted]" in reply.json["provider_message"]

    everything = [*secrets, crm.api_key, basic]
    crm.inject(faults.Respond(400, {"error": {"text": json.dumps(everything)}}))
    said = gateway.api.get("/users/crm:2").json["provider_message"]
    assert json.loads(said) == ["[redacted]"] * len(everything)
    assert not [secret for secret in everything if secret in gateway.stderr + gateway.stdout]


def test_cached_profiles_follow_the_mapping_and_the_key(start_gateway, crm, redis_server):
    gateway = start_gateway(redis=redis_server, providers={"crm": crm})
    path = user_path("crm", crm.add_user())

    def reads_after(**changes):
        gateway.reload(providers={"crm": changes})
        crm.reset_calls()
        assert_ok(gateway.api.get(path))
        return crm.count("read")

    assert reads_after() == 1
    assert reads_after(timeout="9s", list={"paging": {"max": 50}}) == 0
    assert reads_after(user={"attributes.plan": None}) == 1
    assert "attributes" not in assert_ok(gateway.api.get(path))
    assert reads_after(headers={"X-Tenant": "other"}) == 1
    crm.api_key = "of-another-tenant"
    assert reads_after(auth={"headers": {"X-Api-Key": crm.api_key}}) == 1
