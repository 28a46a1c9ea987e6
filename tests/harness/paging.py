"""Paging through GET /users."""

import itertools

from .client import assert_ok


def ids_of(provider, users):
    """The gateway's ids for these sandbox users."""
    return [f"{provider}:{user.subject}" for user in users]


def ids_in(*replies):
    """The ids in these pages or batches, in order."""
    return [user["id"] for reply in replies for user in reply["users"]]


def pages(api, limits, cursor=None, most=2000, **query):
    """Each page to the listing's end. The limits are taken in turn, over and over."""
    for limit in itertools.islice(itertools.cycle(limits), most):
        place = {"cursor": cursor} if cursor else {}
        page = assert_ok(api.get("/users", params={**query, **place, "limit": limit}))
        assert len(page["users"]) <= limit
        yield page
        if (cursor := page["next_cursor"]) is None:
            return
    raise AssertionError(f"the listing has not ended after {most} pages")
