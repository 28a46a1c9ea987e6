"""Steps that many API tests take: reading past the cache, logging in, and listing users."""

from .client import assert_ok, user_path

NO_CACHE = {"Cache-Control": "no-cache"}


def fetch(api, provider, user):
    """The reply to a read that reaches the vendor."""
    return api.get(user_path(provider, user), headers=NO_CACHE)


def fields_of(user):
    """A user without the three members that every user has."""
    assert user["id"] == f"{user['provider']}:{user['subject']}"
    return {name: user[name] for name in user if name not in ("id", "provider", "subject")}


def redeem(api, provider, code, **options):
    return api.post("/sessions", json={"provider": provider, "code": code}, **options)


def log_in(api, provider, vendor, user):
    """A new session of this user's."""
    return assert_ok(redeem(api, provider, vendor.issue_code(user)), 201)


def whose(api, provider, token, **options):
    """The reply to /users/me for a vendor's own token."""
    return api.get("/users/me", params={"provider": provider}, token=token, **options)


def list_all(api, provider, query=None, limits=(7,)):
    """The subjects of every page in order. The pages' sizes go round `limits`."""
    found, totals, cursor = [], set(), {}
    for number in range(1000):
        limit = limits[number % len(limits)]
        page = assert_ok(api.get(
            "/users", params={"provider": provider, **(query or {}), "limit": limit, **cursor}))
        found += [user["subject"] for user in page["users"]]
        totals.add(page["total"])
        if page["next_cursor"] is None:
            assert totals == {len(found)}, query
            return found
        assert len(page["users"]) == limit, query
        cursor = {"cursor": page["next_cursor"]}
    raise AssertionError(f"the listing of {query} does not end")


def subjects(users, keep=lambda user: True):
    return [user.subject for user in users if keep(user)]
