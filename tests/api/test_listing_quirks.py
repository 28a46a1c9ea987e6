"""Listings against vendors whose totals, page sizes and offsets cannot be trusted."""

import base64
import hashlib
import hmac
import itertools
import os
import random
import struct

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness import ENCRYPTION_KEY, Only, assert_ok, assert_problem
from harness.paging import ids_in, ids_of, pages
from sandbox import faults
from sandbox.standards import Directory

TOTALS = ("right", "page", "low", "high", "missing")


@pytest.fixture
def hr(sandbox):
    return sandbox.another(Directory)


@pytest.fixture
def scim_api(start_gateway, hr):
    return start_gateway(providers=Only(
        hr=hr.settings(page_size=30), cursor=hr.settings(pagination="cursor"))).api


def omitted(*listing):
    return [error.get("omitted") for page in listing for error in page.get("errors", ())]


def refill(app, count):
    for subject in list(app.users):
        app.remove_user(subject)
    return app.add_users(count)


def test_random_scim_servers_give_each_user_once(start_gateway, hr):
    api = start_gateway(providers=Only(hr=hr.settings(page_size=30))).client(validate=False)
    dice = random.Random(11)
    for _ in range(250):
        quirks = {
            "paging": dice.choice(["index"] * 3 + ["cursor", "cursor_default", "cursor_strict"]),
            "total": dice.choice(TOTALS), "max_results": dice.choice([2, 7, 10, 25, 1000]),
            "count_ignored": dice.random() < 0.25, "empty_pages": dice.random() < 0.2,
            "past_the_end": dice.choice(["empty", "top"])}
        if quirks["total"] == "high":
            quirks["past_the_end"] = "empty"
        if quirks["paging"] != "index":
            quirks["count_ignored"] = False  # RFC 9865 forbids it.
        hr.assume(**quirks)
        users = refill(hr, dice.choice([0, 1, 2, 3, 10, 20, 30, 31, dice.randrange(70)]))
        if len(users) <= (quirks["paging"] != "index"):
            hr.assume(total="right")  # With so few users, only the total can show the end.
        odd = dice.sample(users[1:], min(len(users) // 4, dice.choice([0, 0, 1, 3])))
        for user in odd:
            user.update(dice.choice([{"id": None}, {"active": "perhaps"}]))
        limits = [dice.choice([1, 2, 5, 10, 20, 30, 1000]) for _ in range(3)] + [17]

        case = quirks, len(users), limits, [(users.index(user), user["id"]) for user in odd]
        try:
            listing = list(pages(api, limits, most=100, provider="hr"))
        except AssertionError as error:
            raise AssertionError(case) from error
        readable = [user for user in users if user.number not in {one.number for one in odd}]
        assert ids_in(*listing) == ids_of("hr", readable), case
        assert omitted(*listing).count("record") == len(odd) and None not in omitted(*listing), case
        assert "remainder" not in omitted(*listing) or quirks["total"] == "high", case


@pytest.mark.parametrize("name", ["web", "mini", "chat"])
def test_no_adapter_trusts_a_total_or_a_page_size(gateway, sandbox, name):
    api, app = gateway.client(validate=False), sandbox[name]
    ids = ids_of(name, app.add_users(30))[::-1 if name == "web" else 1]

    def misstate(kind, body):
        parent, rows, member = {
            "web": lambda: (body, body["list"], "total"),
            "mini": lambda: (body["meta"], body["objects"], "total_count"),
            "chat": lambda: (body["result"], body["result"]["data"], "totalCount")}[name]()
        parent[member] = {"right": "30", "page": len(rows), "low": 10, "high": 45}.get(kind)

    for kind, cap, limits in itertools.product(TOTALS, (100, 10, 7), ([10], [4, 15], [100])):
        app.assume(**{"web": {"page_size_cap": cap}, "chat": {"max_limit": cap}}.get(name, {}))
        app.clear_faults()
        app.inject(faults.Rewrite(lambda body: misstate(kind, body)), "list")
        listing = list(pages(api, limits, provider=name))
        assert ids_in(*listing) == ids, (kind, cap, limits)
        assert omitted(*listing) == ["remainder"] * (kind == "high"), (kind, cap, limits)
        assert listing[-1].get("total") == (30 if kind == "right" else None), (kind, cap, limits)


def test_numbered_pages_of_any_size_give_each_user_once(gateway, sandbox):
    """A capped page may add up to the total just as the last page does: 50 + 200 is 250."""
    api, web, dice = gateway.client(validate=False), sandbox.web, random.Random(12)
    cases = [(100, False, 300, "right", [200]), (50, False, 250, "right", [100]),
             (50, False, 250, "page", [33])]
    for _ in range(200):
        cap, ignored = dice.choice([2, 5, 7, 10, 20, 1000]), dice.random() < 0.25
        limits = [dice.choice([3, 5, 10, 14, 20, 33, 1000]) for _ in range(dice.choice([1, 3]))]
        count = dice.choice([dice.randrange(60), 5 * dice.randrange(12)])
        total = dice.choice(TOTALS)
        if ignored and (cap == limits[0] or (cap < limits[0] and total in ("page", "low"))):
            continue  # The first page would show nothing odd; see docs/vendors/onlyid.md.
        cases.append((cap, ignored, count, total, limits))

    def misstate(body):
        body["total"] = {"right": count, "page": len(body["list"]), "low": count // 2,
                         "high": count + 10 * bool(count)}.get(total)

    web.inject(faults.Rewrite(misstate), "list")
    for case in cases:
        cap, ignored, count, total, limits = case
        web.assume(page_size_cap=cap, page_size_ignored=ignored)
        ids = ids_of("web", refill(web, count))[::-1]
        listing = list(pages(api, limits, provider="web"))
        assert ids_in(*listing) == ids, case
        assert omitted(*listing) == ["remainder"] * (total == "high" and count > 0), case


def test_a_cap_on_numbered_pages_is_learnt_once(api, sandbox):
    sandbox.web.assume(page_size_cap=10)
    ids = ids_of("web", sandbox.web.add_users(95))[::-1]
    assert ids_in(*pages(api, [30], provider="web")) == ids
    assert [call.query["pageSize"] for call in sandbox.web.calls()] == ["30"] + ["10"] * 9


def test_a_server_that_rounds_the_offset_or_misstates_it(start_gateway, hr):
    api = start_gateway(providers=Only(hr=hr.settings(page_size=30))).client(validate=False)
    dice = random.Random(13)
    for _ in range(150):
        quirks = {"rounding": "none", "stated_start": "right", "total": dice.choice(TOTALS),
                  "max_results": dice.choice([7, 10, 25])}
        quirks.update(dice.choice([*({"rounding": to} for to in ("page", "count", "max_results")),
                                   {"stated_start": dice.choice(["one", "from_zero"])}]))
        hr.assume(**quirks)
        # Fewer users than one fixed page holds could not be told from an ignored offset.
        users = refill(hr, dice.randrange(26 if quirks["rounding"] == "max_results" else 2, 70))
        limits = [dice.choice([2, 5, 10, 20, 33, 1000]) for _ in range(dice.choice([1, 3]))]
        case = quirks, len(users), limits
        try:
            listing = list(pages(api, limits, most=100, provider="hr"))
        except AssertionError as error:
            raise AssertionError(case) from error
        assert ids_in(*listing) == ids_of("hr", users), case
        assert omitted(*listing) == ["remainder"] * (quirks["total"] == "high"), case


@pytest.mark.parametrize("times", [1, 2, None])
def test_an_empty_page_that_promises_more_does_not_end_a_list_in_silence(api, sandbox, times):
    ids = ids_of("mini", sandbox.mini.add_users(12))
    sandbox.mini.inject(faults.Respond(200, {"meta": {"next": "/more"}, "objects": []}), "list",
                        skip=1, times=times)
    listing = list(pages(api, [5], provider="mini"))
    assert ids_in(*listing) == (ids if times else ids[:5])
    assert omitted(*listing) == ([] if times else ["remainder"])


def test_a_server_that_cannot_page_is_read_whole_or_fails(scim_api, hr):
    for count, count_ignored, limit in itertools.product((1, 2, 7, 23), (False, True), (1, 7, 20)):
        hr.assume(paging="none", count_ignored=count_ignored)
        ids = ids_of("hr", refill(hr, count))
        assert ids_in(*pages(scim_api, [limit], provider="hr")) == ids

    refill(hr, 40)
    hr.assume(max_results=25, count_ignored=False, total="page")
    page = next(pages(scim_api, [100], provider="hr"))
    assert (len(page["users"]), page["partial"]) == (25, True)
    assert_problem(scim_api.get("/users", params={"provider": "hr", "cursor": page["next_cursor"]}),
                   502, "provider_error", "same page")


def test_a_vendors_token_is_hidden_and_may_be_long_or_expire(scim_api, hr):
    hr.assume(paging="cursor", cursor_length=5000)
    ids = ids_of("cursor", hr.add_users(60))
    listing = list(pages(scim_api, [20], provider="cursor"))
    assert ids_in(*listing) == ids and hr.count() == 3
    assert not any(token[:16] in str(listing) for token in hr.cursors)

    hr.cursors.clear()
    place = {"provider": "cursor", "cursor": listing[0]["next_cursor"]}
    assert_problem(scim_api.get("/users", params=place), 400, "invalid_request", "expired")

    hr.assume(cursor_length=5002)
    page = assert_ok(scim_api.get("/users?provider=cursor"))
    assert "longer than" in page["errors"][0]["detail"] and page["next_cursor"]


def test_tokens_that_lead_nowhere_are_an_error(scim_api, hr):
    for tokens, ids in [("a", "uvwxyz"), ("abc", "uvw"), ("abcdefghij", "u")]:
        tokens, ids = itertools.cycle(tokens), itertools.cycle(ids)
        hr.clear_faults()
        hr.inject(faults.Rewrite(
            lambda body: body.update(nextCursor=next(tokens), Resources=[{"id": next(ids)}])))
        page = assert_ok(scim_api.get("/users?provider=cursor&limit=100"))
        assert "same page" in page["errors"][0]["detail"] and len(page["users"]) < 10


def test_users_may_go_while_a_vendors_page_is_half_read(scim_api, hr):
    hr.assume(paging="cursor")
    for removed in ([0], [4], [5], [0, 1, 2, 3, 4, 5]):
        users = refill(hr, 25)
        listing = pages(scim_api, [5], provider="cursor")
        first = next(listing)
        for place in removed:
            hr.remove_user(users[place])
        assert ids_in(first, *listing) == ids_of("cursor", [
            user for place, user in enumerate(users) if place < 5 or place not in removed])


def first_format_cursor(name, app, offset, total):
    """A cursor as version 0.1.0 writes one, encrypted as docs/storage.md says."""
    key_id, cipher_key = (hmac.digest(base64.b64decode(ENCRYPTION_KEY), b"idmux " + use, "sha256")
                          for use in (b"id", b"sealing"))
    fingerprint = hashlib.sha256(f"imkit\n{app.settings()['base_url']}\n".encode()).digest()[:8]
    context = f"cursor\n\n{name} {int.from_bytes(fingerprint, 'big'):x}\n".encode()
    header = b"\1" + key_id[:4] + os.urandom(16)
    encrypted = AESGCM(hmac.digest(cipher_key, header[5:], "sha256")).encrypt(
        bytes(12), struct.pack(">qqQQB", offset, total, 1, 1, 1), header + context)
    return base64.urlsafe_b64encode(header + encrypted).decode().rstrip("=")


def test_cursors_by_offset_keep_their_first_format(start_gateway, sandbox):
    ids = ids_of("chat", sandbox.chat.add_users(9))
    api = start_gateway(encryption_keys=[ENCRYPTION_KEY]).api
    cursor = first_format_cursor("chat", sandbox.chat, 4, 9)
    listing = list(pages(api, [2], cursor, provider="chat"))
    assert ids_in(*listing) == ids[4:] and len(listing[0]["next_cursor"]) == len(cursor)
