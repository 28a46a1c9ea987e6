"""Filters of GET /users: what they match, how values are typed, and that text stays a value."""

import json

from harness import assert_ok, assert_problem, user_path
from harness.paging import ids_in, ids_of
from sandbox import ABSENT

TEXTS = [
    '{"$ne": null}', '{"$regex": ".*"}', 'x"}},{"id":{"$gt":0', ".*", "^", "a|b", "(", "[a-z]+",
    "\\", "\\E.*\\Q", "a{1,2}", "$where", "a&limit=1", "a#b", "a+b c", "100%", "%26", "a;b", "a?b",
    "line\r\nbreak", "鹭🦢"]


def found(api, provider, query):
    return ids_in(assert_ok(api.get("/users", params={"provider": provider, **query})))


def test_text_in_a_filter_matches_only_itself(api, sandbox):
    sandbox.mini.assume(loose_where=True, sibling_operators=True)
    for name, filters in [
            ("web", ["q"]),
            ("mini", ["q", "nickname", "nickname_contains", "attributes.motto",
                      "attributes.motto[contains]"]),
            ("chat", ["q", "nickname", "nickname_contains", "attributes.motto",
                      "attributes.motto[contains]"])]:
        users = [sandbox[name].add_user(nickname=text, motto=text, email=None, _group=[7])
                 for text in ["a", "b", "aa", "plain", *TEXTS]]
        queries = [(one, {}) for one in filters]
        queries += [("nickname", {"group": "7"})] if name == "mini" else []
        for text in TEXTS:
            for one, more in queries:
                exact = one in ("nickname", "attributes.motto")
                expected = [user for user in users
                            if (text == user["motto"] if exact else text in user["motto"])]
                assert sorted(found(api, name, {one: text, **more})) == sorted(
                    ids_of(name, expected)), (name, one, text)


def test_text_in_an_id_changes_no_url_or_filter(api, sandbox):
    bystander = sandbox.chat.add_user()
    kept = sandbox.chat.issue_token(bystander)
    for subject in ['{"$ne":null}', "a/b", "../user1", "user1/token?x=", "user1#", "%2e%2e", "a b",
                    "a:b", "鹭"]:
        path = user_path("chat", subject)
        assert_problem(api.patch(path, json={"nickname": "x"}), 404, "user_not_found")
        created = api.post("/users", json={"provider": "chat", "subject": subject})
        assert assert_ok(api.get(created.headers["Location"]))["subject"] == subject
        assert_ok(api.post(f"{path}/tokens", json={}), 201)
        assert_ok(api.delete(f"{path}/tokens?all=true"), 204)
        assert sandbox.chat.live_tokens() == [kept]
    assert sandbox.chat.count("unknown") == 0

    # An empty or odd id must not turn into minapp's route that updates everyone.
    user = sandbox.mini.add_user()
    for subject in ["", ".", "..", "%2F", f"{user.subject}%2F..", f"0{user.subject}", "%3Fwhere=",
                    f"{user.subject}%0d%0a", f"{user.subject}%00"]:
        for suffix, body in [("", {"attributes": {"level": 1}}), ("/credentials", {"email": "a"})]:
            assert api.patch(f"/users/mini:{subject}{suffix}", json=body).status in (400, 404)
    assert sandbox.mini.count() == 0


def test_attribute_values_are_typed_by_their_look(api, sandbox):
    for name, text, test in [
            ("", "3", {"$eq": 3}), ("", "-1.5", {"$eq": -1.5}), ("", '"3"', {"$eq": "3"}),
            ("", "007", {"$eq": "007"}), ("", "true", {"$eq": True}), ("", "null", {"$eq": "null"}),
            ("", "[1]", {"$eq": "[1]"}), ("", " 3", {"$eq": " 3"}),
            ("", "12345678901234567890", {"$eq": 12345678901234567890}),
            ("[contains]", "3", {"$contains": "3"}), ("[in]", "1,b", {"$in": [1, "b"]}),
            ("[nin]", '["a,b",2]', {"$nin": ["a,b", 2]}), ("[range]", "1,5", {"$range": [1, 5]}),
            ("[isnull]", "false", {"$isnull": False})]:
        api.get("/users", params={"provider": "mini", f"attributes.motto{name}": text})
        sent = json.loads(sandbox.mini.calls("list")[-1].query["where"])
        assert json.dumps(sent) == json.dumps({"$and": [{"motto": test}]})


def test_operators_mean_the_same_at_each_vendor(api, sandbox):
    for name in ("mini", "chat"):
        ids = ids_of(name, [sandbox[name].add_user(level=level) for level in range(4)])
        for test, text, levels in [
                ("eq", "1", [1]), ("ne", "1", [0, 2, 3]), ("lt", "1", [0]), ("lte", "1", [0, 1]),
                ("gt", "2", [3]), ("gte", "2", [2, 3]), ("in", "0,3", [0, 3]),
                ("nin", "0,3", [1, 2]), ("range", "1,2", [1, 2])]:
            assert found(api, name, {f"attributes.level[{test}]": text}) == [
                ids[level] for level in levels], (name, test)
        without = ids_of(name, [sandbox[name].add_user(level=ABSENT)])
        assert found(api, name, {"attributes.level[isnull]": "true"}) == without


def test_times_include_both_ends(api, sandbox):
    midnight = 1714521600  # 2024-05-01T00:00:00Z
    ids = ids_of("mini", [sandbox.mini.add_user(created_at=midnight + seconds)
                          for seconds in (-1, 0, 86399, 86400)])
    for query, expected in [
            ("created_from=2024-05-01&created_to=2024-05-01", ids[1:3]),
            ("created_to=2024-05-01T00:00:00Z", ids[:2]),
            ("created_from=2024-05-01T08:00:00+08:00", ids[1:]),
            ("created_from=2024-05-01T00:00:00.5Z&sort=-created_at", ids[:1:-1])]:
        assert ids_in(assert_ok(api.get(f"/users?provider=mini&{query}"))) == expected, query


def test_a_bad_query_is_refused_by_name_before_any_call(api, sandbox):
    for query, named in [
            ("limit=0", "limit"), ("limit=1001", "limit"), ("limit=ten", "limit"),
            ("nick=a", "nick"), ("q=", "q"), ("q=a&q=b", "q"), ("q=" + "a" * 1025, "q"),
            ("gender=other", "gender"), ("created_from=01/02/2024", "created_from"),
            ("created_to=2024-05-01T08:00:00", "created_to"), ("sort=height", "height"),
            ("provider=web,web", "web"), ("group=1,,2", "group"), ("attributes.=1", "attributes"),
            ("attributes.$where=1", "$where"), ("attributes.a.b=1", "a.b"),
            ("attributes.a[$ne]=1", "$ne"), ("attributes.a[eq][x]=1", "operator"),
            ("attributes.a[in]=[{}]", "a[in]"), ("attributes.a[range]=1", "a[range]"),
            ("attributes.a[isnull]=1", "a[isnull]"), ("sort=attributes.a,id", "a,id"),
            ("sort=attributes", "name the attribute"), ("sort=-attributes", "name the attribute")]:
        assert_problem(api.get(f"/users?{query}"), 400, "invalid_request", named)
    for name, attribute in [("chat", "token"), ("chat", "_id"), ("mini", "_password"),
                            ("mini", "_email"), ("mini", "created_by__email")]:
        assert_problem(api.get(f"/users?provider={name}&attributes.{attribute}[gt]=a"),
                       422, "unsupported", attribute)
    assert not any(vendor.count() for vendor in sandbox.vendors())
