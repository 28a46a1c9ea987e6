"""GET /users over several providers: one cursor, totals, and providers that cannot or fail to."""

import string

from harness import assert_ok, assert_problem, in_background, key_of, new_encryption_key
from harness.paging import ids_in, ids_of, pages
from sandbox import Imkit, faults

LISTERS = ("web", "mini", "chat")


def populate(sandbox, count):
    """Each provider's ids in the order of its list. OnlyID's starts with the newest."""
    ids = {name: ids_of(name, sandbox[name].add_users(count)) for name in LISTERS}
    return ids["web"][::-1], ids["mini"], ids["chat"]


def get(api, **query):
    return api.get("/users", params=query)


def codes(problems):
    return {problem["provider"]: problem["code"] for problem in problems}


def test_one_cursor_lists_provider_by_provider(api, sandbox):
    web, mini, chat = populate(sandbox, 9)

    listing = list(pages(api, [4]))
    assert ids_in(*listing) == web + mini + chat
    assert [len(page["users"]) for page in listing] == [4] * 6 + [3]
    for page in listing:
        assert page["total"] == 27 and "partial" not in page and "errors" not in page
        assert codes(page["skipped"]) == {"wallet": "unsupported"}

    named = list(pages(api, [9], provider="chat,web"))
    assert [ids_in(page) for page in named] == [chat, web]
    assert "skipped" not in named[0]
    assert ids_in(assert_ok(get(api))) == (web + mini + chat)[:20]

    for user in assert_ok(get(api, limit=27))["users"][::9]:
        assert user == assert_ok(api.get(f"/users/{user['id']}"))


def test_providers_are_asked_in_parallel_and_their_speed_changes_no_order(api, sandbox):
    web, mini, chat = populate(sandbox, 3)

    for order in (LISTERS, LISTERS[::-1]):
        gates = [sandbox[name].hold("list") for name in order]
        reply = in_background(lambda: get(api, limit=8))
        for gate in gates:
            gate.wait()
        for gate in gates:
            gate.release()
        assert ids_in(assert_ok(reply.result())) == (web + mini + chat)[:8]


def test_total_is_given_only_if_every_provider_gives_one(api, sandbox):
    assert assert_ok(get(api, provider="web,mini")) == {
        "users": [], "total": 0, "next_cursor": None}

    web, mini, chat = populate(sandbox, 5)
    sandbox.mini.inject(faults.Rewrite(lambda body: body["meta"].pop("total_count")), "list")
    listing = list(pages(api, [3]))
    assert ids_in(*listing) == web + mini + chat
    assert not any("total" in page for page in listing)
    assert assert_ok(get(api, provider="web,chat", limit=1))["total"] == 10


def test_limit_1000_is_filled_from_pages_of_100(gateway, sandbox):
    api = gateway.client(validate=False)  # The schema check would take most of the time.
    ids = ids_of("chat", sandbox.chat.add_users(1050))
    sandbox.chat.assume(limit_out_of_range="refuse")

    first, second = pages(api, [1000], provider="chat")
    assert (ids_in(first), ids_in(second)) == (ids[:1000], ids[1000:])
    assert sandbox.chat.count("list") == 11

    # A server may hold its pages to less than its documents say.
    sandbox.chat.assume(limit_out_of_range="clamp", max_limit=70)
    assert ids_in(assert_ok(get(api, provider="chat", limit=1000))) == ids[:1000]


def test_a_filter_is_never_dropped(start_gateway, sandbox):
    api = start_gateway(callers={"chatty": {"providers": ["chat", "wallet"]}}).api
    populate(sandbox, 2)
    for query, skipped in [
            ({"q": "a"}, []), ({"nickname": "a"}, ["web"]), ({"gender": "male"}, ["web", "chat"]),
            ({"group": "101"}, ["web", "chat"]), ({"email": "a@example.com"}, ["web", "mini"]),
            ({"attributes.level[gt]": "1"}, ["web"]), ({"sort": "-created_at"}, ["chat"]),
            ({"sort": "-last_active"}, ["mini", "chat"])]:
        for name in LISTERS:
            sandbox[name].reset_calls()
        page = assert_ok(get(api, **query))
        assert codes(page["skipped"]) == dict.fromkeys([*skipped, "wallet"], "unsupported"), query
        assert "partial" not in page
        for name in skipped:
            named = query.get("sort") or next(iter(query)).partition(".")[0]
            assert_problem(get(api, provider=name, **query), 422, "unsupported", named)
        assert [name for name in LISTERS if not sandbox[name].count()] == skipped

    assert_problem(get(api, provider="mini,web", gender="male"), 422, "unsupported", "gender")
    assert_problem(get(api, provider="wallet"), 422, "unsupported", "list")
    assert_problem(get(api, gender="male", email="a@example.com"), 422, "unsupported")
    assert_problem(get(api, provider="web,nowhere"), 404, "unknown_provider")

    own = assert_ok(api.get("/users", key=key_of("chatty")))
    assert (own["total"], codes(own["skipped"])) == (2, {"wallet": "unsupported"})
    assert_problem(api.get("/users?provider=chat,web", key=key_of("chatty")), 403, "forbidden")


def test_a_failed_provider_is_reported_until_it_has_been_listed(api, sandbox):
    web, mini, chat = populate(sandbox, 6)
    before = assert_ok(get(api, limit=8))
    sandbox.mini.inject(faults.Html(), "list")

    listing = pages(api, [3], before["next_cursor"])
    during = [next(listing), next(listing)]
    assert ids_in(*during) == chat
    for page in during:
        assert page["partial"] is True and codes(page["errors"]) == {"mini": "provider_error"}

    # Only the failed provider is left: that is an error, and not the listing's end.
    cursor = during[-1]["next_cursor"]
    assert assert_problem(get(api, cursor=cursor), 502, "provider_error")["provider"] == "mini"

    sandbox.mini.clear_faults()
    after = list(pages(api, [3], cursor))
    assert ids_in(before, *after) == web + mini
    assert not any("partial" in page for page in after)


def test_failures_on_the_first_page_and_within_a_page(api, sandbox):
    web, mini, chat = populate(sandbox, 4)
    sandbox.web.inject(faults.Html(), times=1)
    first, *rest = pages(api, [3])
    assert codes(first["errors"]) == {"web": "provider_error"} and "total" not in first
    assert ids_in(first, *rest) == mini[:3] + web + mini[3:] + chat
    assert rest[0]["total"] == 12

    sandbox.chat.assume(max_limit=2)
    sandbox.chat.inject(faults.Html(), skip=1, times=1)
    first, second = pages(api, [10], provider="chat")
    assert (ids_in(first), first["partial"], ids_in(second)) == (chat[:2], True, chat[2:])

    for name in LISTERS:
        sandbox[name].inject(faults.Html(), "list")
    assert_problem(get(api), 502, "provider_error")


def test_a_vendor_that_repeats_a_page_ends_the_listing_with_an_error(start_gateway, sandbox):
    # One app for each case, so that no breaker opens.
    cases = [(size, limit, sandbox.another(Imkit))
             for size, limit in [(2, 1), (10, 5), (50, 5), (250, 1000)]]
    api = start_gateway(providers={f"chat{size}": app for size, _, app in cases}).api
    populate(sandbox, 50)
    for size, _, app in cases:
        app.add_users(size)

    for name, limit, app in [*((f"chat{size}", limit, app) for size, limit, app in cases),
                             ("web", 5, sandbox.web), ("mini", 5, sandbox.mini)]:
        app.inject(faults.RepeatPage(), "list")
        first = assert_ok(get(api, provider=name, limit=limit))
        assert len(set(ids_in(first))) == len(first["users"]) == min(limit, 100)
        reply = get(api, provider=name, limit=limit, cursor=first["next_cursor"])
        assert_problem(reply, 502, "provider_error", "same page")
        assert app.count("list") <= 8


def test_an_altered_or_foreign_cursor_is_refused(api, sandbox):
    populate(sandbox, 4)
    query = {"provider": "mini,chat", "attributes.level[ne]": "77", "attributes.level[nin]": "78"}
    cursor = assert_ok(get(api, limit=1, **query))["next_cursor"]
    alphabet = string.ascii_letters + string.digits + "-_"
    calls = sandbox.mini.count()

    altered = [cursor[:at] + alphabet[alphabet.index(cursor[at]) - 1] + cursor[at + 1:]
               for at in range(len(cursor))]
    for other in [*altered, cursor[:-1], cursor[1:], cursor + "A", cursor + "=", f" {cursor}",
                  cursor * 2, "A", "游标"]:
        assert_problem(get(api, cursor=other, **query), 400, "invalid_request", "cursor")
    for change in [{"provider": "chat,mini"}, {"provider": "mini"}, {"q": "a"},
                   {"attributes.level[ne]": "76"}, {"attributes.level[ne]": '"77"'}]:
        assert_problem(get(api, cursor=cursor, **query | change), 400, "invalid_request", "cursor")
    by_age = assert_ok(get(api, provider="web", limit=1))["next_cursor"]
    assert_problem(get(api, provider="web", sort="-last_active", cursor=by_age),
                   400, "invalid_request", "cursor")
    assert sandbox.mini.count() == calls

    # Neither the limit nor the order of the parameters is part of the query, and a cursor keeps.
    for _ in range(2):
        page = assert_ok(get(api, cursor=cursor, limit=50, **dict(reversed(query.items()))))
        assert len(page["users"]) == 7


def test_a_cursor_is_good_on_any_replica_that_has_its_key(start_gateway, sandbox):
    web, mini, chat = populate(sandbox, 4)
    key, new_key = new_encryption_key(), new_encryption_key()
    one, other = (start_gateway(encryption_keys=[key]) for _ in range(2))

    first = next(pages(one.api, [5]))
    second = next(pages(other.api, [4], first["next_cursor"]))
    one.reload(encryption_keys=[new_key, key])
    assert ids_in(first, second, *pages(one.api, [2], second["next_cursor"])) == web + mini + chat

    other.reload(encryption_keys=[new_key])
    assert_problem(get(other.api, cursor=first["next_cursor"]), 400, "invalid_request", "cursor")


def test_without_encryption_keys_a_cursor_is_good_only_in_its_process(start_gateway, sandbox):
    sandbox.web.add_users(2)
    one, other = start_gateway(), start_gateway()
    cursor = assert_ok(get(one.api, limit=1))["next_cursor"]
    one.reload()
    assert len(assert_ok(get(one.api, cursor=cursor))["users"]) == 1
    assert_problem(get(other.api, cursor=cursor), 400, "invalid_request", "cursor")


def test_a_listing_is_never_cached(api, sandbox):
    user = sandbox.chat.add_user()
    for nickname in ("Heron", "Egret"):
        sandbox.chat.update_user(user, nickname=nickname)
        assert assert_ok(get(api, provider="chat"))["users"][0]["nickname"] == nickname
