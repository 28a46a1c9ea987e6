"""Listings through a description. The properties are tried on cases drawn from fixed seeds."""

import itertools
import json
import random
import re
from urllib.parse import unquote

import pytest

from harness import assert_ok, assert_problem
from harness.paging import ids_in, ids_of, pages
from sandbox import faults
from sandbox.crm import Crm
from sandbox.directories import DIRECTORIES

# The service's habits, and the `paging` that describes them.
KINDS = {
    "token": ({}, {"kind": "token", "param": "after", "next": "meta.next"}),
    "link": ({"paging": "link"}, {"kind": "token", "param": "after", "next_link": True}),
    "url": ({"paging": "url"}, {"kind": "token", "param": "after", "next_url": '["@next.link"]'}),
    "offset": ({"paging": "offset"}, {"kind": "offset", "param": "offset"}),
    "page from 0": ({"paging": "page", "first_page": 0},
                    {"kind": "page", "param": "page", "first": 0}),
    "page from 1": ({"paging": "page"}, {"kind": "page", "param": "page", "first": 1}),
}
TOTALS = {None: {}, "body": {"total": "meta.total"}, "header": {"total_header": "X-Total"}}


def paged(crm, kind, request=None, **paging):
    habits, described = KINDS[kind]
    crm.assume(**habits)
    settings = crm.settings()
    settings["list"].update(request or {}, paging={"size_param": "per_page", **described, **paging})
    return settings


@pytest.mark.parametrize("kind", KINDS)
def test_paging_with_changing_limits_shows_each_user_once(start_gateway, sandbox, kind):
    chance = random.Random(f"paging {kind}")
    cases, providers = {}, {}
    for total, full_pages in itertools.product(TOTALS, [0, 1, 3, 4]):
        name, most = f"p{len(cases)}", chance.choice([7, 20, 25])
        crm = sandbox.another(Crm, total=total, loose_search=True,
                              largest_page=chance.choice([most, most, 6]))
        users = crm.add_users(full_pages * most + chance.choice([0, 1, chance.randrange(most)]))
        for user in users:  # The search for the first address finds the second too.
            crm.update_user(user, contact={"mail": chance.choice(["a@b.test", "aa@b.test"])})
        cases[name] = users
        providers[name] = paged(crm, kind, chance.choice([None, {"body": {"all": True}}]),
                                max=most, **TOTALS[total])
    api = start_gateway(providers=providers).api

    for name, users in cases.items():
        exact = [user for user in users if user["contact"]["mail"] == "a@b.test"]
        for query, expected in ({}, users), ({"email": "A@b.test"}, exact):
            limits = [chance.choice([1, 2, 5, 19, 20, 21, 64, 100]) for _ in range(5)]
            listed = list(pages(api, limits, provider=name, **query))
            case = name, query, limits, providers[name]["list"]
            assert ids_in(*listed) == ids_of(name, expected), case
            assert not any(page.get("partial") for page in listed), case
            assert {page.get("total") for page in listed} <= {None, len(expected)}, case


@pytest.mark.parametrize("kind", ["offset", "page from 0"])
@pytest.mark.parametrize("total", [None, "body"])
def test_a_listing_that_is_cut_off_says_so(start_gateway, crm, kind, total):
    crm.assume(ceiling=60, total=total)
    api = start_gateway(providers={
        "crm": paged(crm, kind, max=30, ceiling=60, **TOTALS[total])}).api
    users = crm.add_users(59)

    listed = list(pages(api, [25, 7], provider="crm"))
    assert ids_in(*listed) == ids_of("crm", users)
    assert not any(page.get("partial") for page in listed)

    users += crm.add_users(9)
    for limits in [25, 7], [60], [100], [59, 1]:
        *before, last = pages(api, limits, provider="crm")
        assert ids_in(*before, last) == ids_of("crm", users[:60])
        assert not any(page.get("partial") or "total" in page for page in before)
        error, = last["errors"]
        assert last["partial"] and error["omitted"] == "remainder" and "cut off" in error["detail"]


class Awkward(Crm):
    """Miscounts, hides users after paging, and has its own answer to a page past the end."""

    counted, hidden, past_end = None, (), "empty"

    def _start(self, asked, users, size):
        start = super()._start(asked, users, size)
        if start < len(users):
            return start
        if isinstance(self.past_end, int):
            raise self.error(self.past_end, "no such page")
        return {"last": (len(users) - 1) // size * size, "first": 0}.get(self.past_end, start)

    def _on_list(self, call):
        reply = super()._on_list(call)
        rows = [user for user in reply.body["data"] if user["id"] not in self.hidden]
        reply.body["data"] = None if self.past_end == "null" and not rows else rows
        reply.body["meta"]["total"] = len(rows) if self.counted == "page" else self.counted
        return reply


@pytest.mark.parametrize("kind", ["offset", "page from 1"])
def test_no_total_and_no_short_page_ends_a_listing_early(start_gateway, sandbox, kind):
    crm = sandbox.another(Awkward)
    users = crm.add_users(87)
    api = start_gateway(providers={"crm": paged(crm, kind, max=20, total="meta.total")}).api

    for crm.counted, crm.hidden in [("page", ()), (40, ()), (None, [60]), ("page", [7]),
                                    (None, [41, 42, 43])]:
        shown = ids_of("crm", [user for user in users if user["id"] not in crm.hidden])
        for limits in [20], [100], [3, 33]:
            assert ids_in(*pages(api, limits, provider="crm")) == shown, (crm.counted, crm.hidden)


@pytest.mark.parametrize("past_end", ["empty", "null", "last", "first", 400, 404])
def test_a_listing_ends_cleanly_whatever_follows_the_last_page(start_gateway, sandbox, past_end):
    crm = sandbox.another(Awkward)
    crm.past_end, users = past_end, []
    api = start_gateway(providers={
        "crm": paged(crm, "page from 1", max=20, total="meta.total")}).api

    for size in 5, 20, 40, 47:
        users += crm.add_users(size - len(users))
        uncounted = size == 47 or (size == 40 and past_end not in ("null", 400))
        for crm.counted in [size, None] if uncounted else [size]:
            listed = list(pages(api, [20], provider="crm"))
            assert ids_in(*listed) == ids_of("crm", users), (size, crm.counted)
            assert not any(page.get("partial") for page in listed), (size, crm.counted)
            assert listed[-1].get("total") == crm.counted


@pytest.mark.parametrize("name", ["auth0", "authentik", "casdoor", "keycloak", "supabase"])
def test_a_built_in_type_ends_cleanly_at_the_end_of_a_page(start_gateway, sandbox, name):
    vendor, users = sandbox.another(DIRECTORIES[name]), []
    api = start_gateway(providers={"dir": vendor.settings()}).api

    for size in 3, 20, 40, 47:
        users += vendor.add_users(size - len(users))
        listed = list(pages(api, [20], provider="dir"))
        assert sorted(ids_in(*listed)) == sorted(ids_of("dir", users))
        assert not any(page.get("partial") for page in listed)


@pytest.mark.parametrize("mark", [0, "0", -1])
def test_a_number_may_mark_the_end_in_place_of_a_token(start_gateway, crm, mark):
    api = start_gateway(providers={"crm": crm}).api
    crm.inject(faults.Respond(200, {"data": [crm.add_user()], "meta": {"next": mark}}))
    page = assert_ok(api.get("/users?provider=crm"))
    assert (ids_in(page), page["next_cursor"], crm.count()) == (["crm:1"], None, 1)


def test_a_look_up_ignores_the_case_of_any_letter(start_gateway, crm):
    api = start_gateway(providers={"crm": crm}).api
    users = [crm.add_user(contact={"mail": f"{name}@b.test"})
             for name in ["Érik", "erik", "éri\N{KELVIN SIGN}", "èrik"]]
    crm.inject(faults.Respond(200, {"data": users}))
    assert ids_in(*pages(api, [20], provider="crm", email="érik@b.test")) == ["crm:1"]


@pytest.mark.parametrize("kind", ["link", "url"])
def test_credentials_do_not_follow_a_link(start_gateway, sandbox, crm, kind):
    elsewhere = sandbox.another(Crm)
    crm.assume(link_origin=elsewhere.origin)
    users = crm.add_users(45)
    api = start_gateway(providers={"crm": paged(crm, kind, max=20)}).api

    assert ids_in(*pages(api, [45], provider="crm")) == ids_of("crm", users)
    assert elsewhere.connections == 0


def test_a_next_page_that_cannot_be_asked_for_is_no_end(start_gateway, crm):
    api = start_gateway(providers={"crm": paged(crm, "link")}).api
    crm.inject(faults.Respond(200, {"data": []}, {"Link": "</api/people?cursor=7>; rel=next"}))
    problem = assert_problem(api.get("/users?provider=crm"), 502, "provider_error")
    assert "`after`" in problem["detail"]


def test_a_reply_without_the_list_is_empty_only_if_so_described(start_gateway, crm):
    api = start_gateway(providers={
        "crm": crm, "terse": paged(crm, "token", {"omitted_if_empty": True})}).api
    crm.inject(faults.Respond(200, {}))
    assert_problem(api.get("/users?provider=crm"), 502, "provider_error")
    assert assert_ok(api.get("/users?provider=terse"))["users"] == []

    crm.clear_faults()
    crm.inject(faults.Respond(200, {"Data": [crm.add_user()]}))
    assert_problem(api.get("/users?provider=terse"), 502, "provider_error")


def test_a_filter_is_never_dropped(start_gateway, crm):
    api = start_gateway(providers={"crm": crm.settings(
        list={"path": "/people", "at": "data", "filters": {
            "nickname": {"s": "{value}"}, "q": {"s": "{value}"}, "group": {"team": "{value}"},
            "attributes.plan": {"plan": "{value}"}}},
        lookup={"email": {"path": "/people/{value}", "at": "data"}})}).api

    for query in ["nickname=a&q=b", "email=a@b.test&nickname=a", "group=a,b", "gender=male",
                  "attributes.level=1", "sort=created_at"]:
        assert_problem(api.get(f"/users?provider=crm&{query}"), 422, "unsupported")
    assert crm.count() == 0

    assert_ok(api.get("/users?provider=crm&nickname=a&group=b&attributes.plan=team"))
    assert crm.calls()[-1].query == {"s": "a", "team": "b", "plan": "team"}
    assert assert_ok(api.get("/users?provider=crm&email=nobody@b.test"))["users"] == []


def unquoter(pattern, undo):
    """Reads a text as the vendor's parser would. The whole of it must be one comparison."""
    return lambda text: undo(re.fullmatch(pattern, text, re.DOTALL)[1])


def without_backslashes(text):
    return re.sub(r"\\(.)", r"\1", text)


# A template, its `escape`, and what gets the caller's value back out of the text that was sent.
PLACES = [
    ("{value}", None, lambda text: text),
    ('n eq "{value}" and x', None,
     unquoter(r'n eq "((?:[^"\\]|\\.)*)" and x', without_backslashes)),
    ("n='{value}' x", "backslash", unquoter(r"n='((?:[^'\\]|\\.)*)' x", without_backslashes)),
    ("a eq 'it''s' or n eq '{value}'", "doubling",
     unquoter(r"a eq 'it''s' or n eq '((?:[^']|'')*)'", lambda text: text.replace("''", "'"))),
    ("name:{value}", None, unquoter(r"name:([\w@.+][\w@.+-]*)", lambda text: text)),
]
PIECES = ['"', "'", "\\", '\\"', "''", "&", "=", "?", "#", "/", "..", ".", "%", "%22", "+", " ",
          "-", "*", ":", ",", "{value}", "${env:HOME}", "}", " or ", "&fixed=2",
          "é", "鹭", "a", "b7"]


def awkward_texts(seed, count):
    chance = random.Random(seed)
    texts = ("".join(chance.choices(PIECES, k=chance.randint(1, 5))) for _ in range(count))
    return ["plain", *(text for text in (*PIECES, *texts) if text == text.strip())]


@pytest.mark.parametrize("template, escape, recover", PLACES, ids=[place[0] for place in PLACES])
def test_no_callers_text_changes_the_structure_of_a_query(start_gateway, crm, template, escape,
                                                          recover):
    common = {"path": "/people", "at": "data", **({"escape": escape} if escape else {})}
    api = start_gateway(providers={
        "query": crm.settings(list={**common, "query": {"fixed": 1}, "filters": {
            "nickname": {"f": template, "j": {"n": template}}}}),
        "body": crm.settings(list={**common, "body": {"fixed": 1}, "filters": {
            "nickname": {"f": template, "j": {"n": template}}}})}).api

    for text in awkward_texts(template, 120):
        for provider in "query", "body":
            crm.reset_calls()
            reply = api.get("/users", params={"provider": provider, "nickname": text})
            if reply.status == 422 and template == "name:{value}" and text != "plain":
                assert crm.count() == 0
                continue
            assert_ok(reply)
            call, = crm.calls()
            sent = call.json or {**call.query, "j": json.loads(call.query["j"])}
            assert call.path == "/api/people" and len(call.query_pairs) == (0 if call.json else 3)
            assert list(sent) == ["fixed", "f", "j"] and str(sent["fixed"]) == "1"
            assert recover(sent["f"]) == text and sent["j"] == {"n": sent["f"]}


def test_no_callers_text_leaves_its_place_in_a_path_or_a_list_of_ids(start_gateway, crm):
    api = start_gateway(providers={"crm": crm.settings(
        lookup={"nickname": {"path": "/people/{value}", "at": "data"}},
        read_many={"path": "/people", "at": "data", "query": {"f": 'id="{subjects}"'},
                   "join": " or "})}).api
    texts = list(dict.fromkeys(awkward_texts("paths", 80)))

    for text in texts:
        crm.reset_calls()
        reply = api.get("/users", params={"provider": "crm", "nickname": text})
        assert reply.status == (422 if text in (".", "..") else 200)
        assert [(call.endpoint, unquote(call.path), call.query) for call in crm.calls()] == (
            [("read", f"/api/people/{text}", {})] if reply.status == 200 else [])

    ids = [text for text in texts if text not in (".", "..")][:50]
    crm.reset_calls()
    assert_ok(api.post("/users/batch", json={"ids": [f"crm:{text}" for text in ids]}))
    term = r'id="((?:[^"\\]|\\.)*)"'
    sent = [call.query["f"] for call in crm.calls("list")]
    assert all(re.fullmatch(f"{term}( or {term})*", text) for text in sent)
    assert sorted(without_backslashes(found) for text in sent
                  for found in re.findall(term, text)) == sorted(ids)
