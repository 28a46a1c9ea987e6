"""Paging through 100,000 users leaves the gateway's memory within its cache limit."""

from harness import assert_ok, user_path
from harness.paging import ids_in, ids_of, pages

MIB = 1 << 20
CACHE_LIMIT = 16 * MIB


def test_a_listing_of_100000_users_stays_within_the_cache_limit(start_gateway, sandbox):
    expected = [one for name, count in [("web", 45_000), ("mini", 45_000), ("chat", 10_000)]
                for one in ids_of(name, sandbox[name].add_users(count))]
    gateway = start_gateway(cache={"memory": f"{CACHE_LIMIT // MIB}MiB"}, log={"access": False})
    api = gateway.client(validate=False)
    in_demand = user_path("web", expected[0].partition(":")[2])
    assert_ok(api.get(in_demand))

    seen, size = [], [gateway.rss()]
    for page in pages(api, [1000]):
        seen += ids_in(page)
        size.append(gateway.rss())
    print(f"resident MiB: {size[0] / MIB:.1f} before, {size[1] / MIB:.1f} after one page, "
          f"{max(size) / MIB:.1f} at most, {size[-1] / MIB:.1f} after {len(size) - 1} pages")

    assert sorted(seen) == sorted(expected)
    assert max(size) - size[0] <= CACHE_LIMIT
    assert_ok(api.get(in_demand))
    assert sandbox.web.count("read") == 1, "the listing pushed a profile out of the cache"
