"""Paths, queries and bodies that are malformed, ambiguous or meant to reach past the adapter."""

import json
from urllib.parse import quote, unquote

from harness import KEY, assert_ok, assert_problem, user_path


def assert_invalid(reply, naming):
    assert_problem(reply, 400, "invalid_request", naming)


def vendor_calls(sandbox):
    return sum(vendor.count() for vendor in sandbox.values())


def test_only_ampersands_split_a_query_and_it_is_decoded_once(api, sandbox):
    for sent, meant in (("a;b", "a;b"), ("a+b%20c", "a b c"), ("%2520", "%20"), ("a=b", "a=b"),
                        ("a%26limit%3D1", "a&limit=1"), ("%E4%B8%AD%2B", "中+"), ("a?b", "a?b")):
        assert_ok(api.get(f"/users?provider=web&q={sent}"))
        assert sandbox.web.calls("list")[-1].query["keyword"] == meant


def test_bad_queries_are_refused_by_name(api, sandbox):
    filters = [f"attributes.a{n}=1" for n in range(65)]
    for target, naming in (
            ("/users?nickame=x", "`nickame`"), ("/users?limit=1&limit=2", "`limit` is repeated"),
            ("/users?q=a&%71=b", "`q` is repeated"), ("/users?q=", "`q` is empty"),
            ("/users?q=%ff", "UTF-8"), ("/users?q=%c0%af", "UTF-8"), ("/users?%ff=1", "UTF-8"),
            ("/users?q=%ed%a0%80", "UTF-8"), ("/users?q=a%00", "NUL"), ("/users?q=%4", "escape"),
            ("/users?q=%zz", "escape"), ("/users?limit=1001", "1000"), ("/users?limit=0", "limit"),
            ("/users?q=" + "a" * 1025, "1024"), ("/users?" + "&".join(filters[:33]), "32"),
            ("/users?" + "&".join(filters), "64"),
            ("/users?" + quote("中" * 30) + "=1", "中"),  # Quoted in part, cut inside a character.
            ("/users/web:1?fields=email", "`fields`"), ("/users/me?token=x", "`token`"),
            ("/users/me?provider=web&provider=chat", "repeated"), ("/providers?a=1", "`a`")):
        assert_invalid(api.get(target), naming)
    assert vendor_calls(sandbox) == 0


def test_unescaped_bytes_in_a_target_give_a_readable_problem(gateway):
    for target, status in ((b"/users/web:\xff", 400), (b"/users?q=\xff", 400), (b"/\xff", 404),
                           (b"/providers/\xff\"/proxy/x", 404)):
        with gateway.raw() as raw:
            raw.send(b"GET %s HTTP/1.0\r\nAuthorization: Bearer %s\r\n\r\n"
                     % (target, KEY.encode()))
            assert raw.read_reply().json["status"] == status, target


def test_bad_bodies_are_refused_by_cause_on_every_route(api, sandbox):
    user = user_path("chat", sandbox.chat.add_user())
    for method, path in (("POST", "/users/batch"), ("POST", "/users"), ("POST", "/sessions"),
                         ("PATCH", user), ("PATCH", f"{user}/credentials"),
                         ("POST", f"{user}/tokens")):
        for body, naming in (
                (b'{"a":"\xff"}', "UTF-8"), (b'{"a":"\xc0\xaf"}', "UTF-8"),
                (b'{"a":"\\ud800"}', "surrogate"), (b'{"a":"\\u0000"}', "NUL"),
                (b'{"a\\u0000":1}', "NUL"), (b'{"a":"\0"}', "NUL"), (b"{}\0", "NUL"),
                (b'{"a":1,"a":2}', "duplicate"), (b'{"a":{"b":1,"\\u0062":2}}', "duplicate"),
                (b'{"a":' + b"[" * 32 + b"]" * 32 + b"}", "32"), (b"[" * 100_000, "32"),
                (b'{"a":', "JSON"), (b"{} {}", "JSON"), (b"[]", "object")):
            assert_invalid(api.request(method, path, body=body), naming)
        for headers in ({"Content-Type": "text/plain"}, {"Content-Type": None},
                        {"Content-Type": "application/json; charset=gbk"},
                        {"Content-Encoding": "gzip"}):
            reply = api.request(method, path, body="{}", headers=headers)
            assert_problem(reply, 415, "unsupported_media_type")
    assert vendor_calls(sandbox) == 0


def test_the_limits_on_depth_batches_ids_and_tokens(api):
    assert_invalid(api.post("/users/batch", body='{"ids":' + "[" * 31 + "]" * 31 + "}"), "`ids`")
    assert len(assert_ok(api.post("/users/batch", json={"ids": ["x:1"] * 1000}))["errors"]) == 1000
    assert_invalid(api.post("/users/batch", json={"ids": ["x:1"] * 1001}), "1000")
    assert_problem(api.get("/users/chat:" + "a" * 255), 404, "user_not_found")
    assert_invalid(api.get("/users/chat:" + "a" * 256), "255")
    assert_problem(api.get("/users/me", token="a" * 4097), 401, "invalid_user_token", "4096")


def test_paths_are_routed_as_sent(api, sandbox):
    user = sandbox.web.add_user()
    assert_ok(api.get(f"/users/web%3A{user.subject}"))
    for path in ("/users/a%2Fb/../x", "/users/../healthz", "//healthz", "/./healthz", "/%68ealthz",
                 f"/users%2Fweb:{user.subject}", f"/users/x/../web:{user.subject}", "/healthz/"):
        assert_problem(api.get(path, validate=False), 404, "not_found")
    assert_invalid(api.get(f"/users/web%253A{user.subject}"), "<provider>:<subject>")


def test_an_id_never_changes_the_vendors_path_or_query(api, sandbox):
    for provider in sandbox:
        for subject in ("", ".", "..", "%2e%2E", "1%0d%0aX:%20y", "1%00", "1%7f", "%ff", "%"):
            assert_invalid(api.get(f"/users/{provider}:{subject}"), "user id")
    assert vendor_calls(sandbox) == 0

    sandbox.mini.add_user(id=1)
    for subject in ("1/2", "../user-info", "1/../1", "1?clientId=x", "1&limit=9", "1#", "1%2F",
                    "1 2", "1;a", "1\\", '1"},{"$ne":"', "中"):
        for vendor in sandbox.values():
            vendor.reset_calls()
        paths = {provider: user_path(provider, subject) for provider in sandbox}
        for path in paths.values():
            assert api.get(path).json["code"] in ("user_not_found", "consent_required"), path
        assert api.patch(paths["mini"], json={"attributes": {"level": 1}}).status == 404
        assert api.patch(paths["mini"] + "/credentials", json={"password": "x"}).status == 404
        assert api.delete(paths["chat"] + "/tokens?all=true").status == 404
        assert sandbox.mini.count("read", "update", "account") == 0

        for call in sandbox.web.calls():
            assert unquote(call.path.removeprefix("/api/open/users/")) == subject
            assert call.endpoint == "read" and len(call.query_pairs) == 2
        for call in sandbox.chat.calls():
            if call.endpoint == "list":
                assert json.loads(call.query["q"])["_id"] in (subject, {"$in": [subject]})
            else:
                assert (call.endpoint, call.query) == ("revoke", {})
                assert unquote(call.path.split("/")[3]) == subject
        assert sandbox.chat.count() > 0
    assert not any(vendor.malformed for vendor in sandbox.values())


def test_long_numbers_keep_every_digit(api, sandbox):
    sandbox.mini.add_user(id=9007199263392129, score=12345678901234567890)
    for _ in ("miss", "hit"):
        user = assert_ok(api.get("/users/mini:9007199263392129"))
        assert user["subject"] == "9007199263392129"
        assert user["attributes"]["score"] == 12345678901234567890


def test_a_body_of_too_many_values_is_refused(api, sandbox):
    path = user_path("mini", sandbox.mini.add_user())
    assert_invalid(api.patch(path, json={"attributes": {"a": [{}] * 100_000}}), "5,000 values")
    assert vendor_calls(sandbox) == 0
