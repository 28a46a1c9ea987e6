"""A listing has each user once: whatever the providers and limits, and while users come and go."""

from hypothesis import HealthCheck, given, seed, settings, strategies as st

from harness import assert_ok
from harness.paging import ids_in, ids_of, pages
from sandbox import Imkit, Minapp, faults


def refill(app, count):
    for subject in list(app.users):
        app.remove_user(subject)
    return app.add_users(count)


def test_random_listings_have_each_user_exactly_once(start_gateway, sandbox):
    apps = {"web": sandbox.web, "mini": sandbox.mini, "chat": sandbox.chat,
            "mini2": sandbox.another(Minapp),
            "short": sandbox.another(Imkit, max_limit=7, default_order="newest_first")}
    api = start_gateway(providers={"mini2": apps["mini2"].settings(api="2"),
                                   "short": apps["short"]}).client(validate=False)
    sizes = st.integers(0, 12) | st.sampled_from([99, 100, 101, 230])
    limits = st.integers(1, 12) | st.integers(13, 1000)

    @seed(3)
    @settings(max_examples=40, deadline=None, database=None,
              suppress_health_check=list(HealthCheck))
    @given(st.lists(st.tuples(st.sampled_from(sorted(apps)), sizes), min_size=1,
                    unique_by=lambda pair: pair[0]),
           st.lists(limits, min_size=1, max_size=5))
    def check_listing(providers, limits):
        expected = []
        for name, size in providers:
            ids = ids_of(name, refill(apps[name], size))
            expected += ids[::-1] if name in ("web", "short") else ids

        limits = limits * 4 + [97]  # Keeps a listing with small limits short.
        found = list(pages(api, limits, provider=",".join(name for name, _ in providers)))
        assert ids_in(*found) == expected
        assert {page["total"] for page in found} == {len(expected)}
        for number, page in enumerate(found[:-1]):
            assert len(page["users"]) == limits[number % len(limits)]

    check_listing()


def test_users_added_during_a_listing_cause_no_repeat_and_no_gap(gateway, sandbox):
    api = gateway.client(validate=False)
    sandbox.chat.assume(default_order="newest_first")
    for name, query in [("web", {}), ("chat", {}), ("mini", {}), ("mini", {"sort": "-subject"})]:
        for limits, added in [([5], 1), ([5], 5), ([5], 7), ([5, 2], 5), ([1], 3), ([6], 130)]:
            old = ids_of(name, refill(sandbox[name], 13))
            seen = []
            for number, page in enumerate(pages(api, limits + [200] * (added > 100),
                                                provider=name, **query)):
                seen += ids_in(page)
                if number < 2:
                    sandbox[name].add_users(added)
            assert len(seen) == len(set(seen)), (name, query, limits, added)
            assert set(old) <= set(seen), (name, query, limits, added)


def test_users_removed_during_a_listing_cause_no_repeat_and_no_gap(gateway, sandbox):
    api = gateway.client(validate=False)
    for name in ("web", "mini", "chat"):
        # By their place in the list, after a page of five: seen, the last seen, and yet to come.
        for removed in [[0], [4], [0, 1, 2, 3, 4], [7], [1, 9, 10], [*range(5, 12)], [0, 1, 2]]:
            users = refill(sandbox[name], 12 if removed != [0, 1, 2] else 6)
            ids = ids_of(name, users[::-1] if name == "web" else users)
            listing = pages(api, [5], provider=name)
            first = next(listing)
            for place in removed:
                sandbox[name].remove_user(ids[place].partition(":")[2])
            assert ids_in(first, *listing) == [
                one for place, one in enumerate(ids) if place < 5 or place not in removed
            ], (name, removed)


def test_a_listing_whose_writes_take_users_out_of_its_filter_reaches_everyone(api, sandbox):
    users = sandbox.mini.add_users(11, vip=False)
    for page in pages(api, [3], provider="mini", **{"attributes.vip": "false"}):
        for one in ids_in(page):
            assert_ok(api.patch(f"/users/{one}", json={"attributes": {"vip": True}}))
    assert all(user["vip"] for user in users) and sandbox.mini.count("update") == 11


def test_a_listing_finds_its_place_after_a_failure_during_a_resync(api, sandbox):
    users = sandbox.chat.add_users(9)
    first = next(pages(api, [4], provider="chat"))
    sandbox.chat.remove_user(users[0])
    sandbox.chat.inject(faults.Html(), skip=1, times=1)

    cursor = first["next_cursor"]
    assert api.get("/users", params={"provider": "chat", "cursor": cursor}).status == 502
    assert ids_in(first, *pages(api, [4], cursor, provider="chat")) == ids_of("chat", users)
