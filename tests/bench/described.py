"""A cold read through a description, against the same read through the OnlyID adapter."""

import itertools
import statistics

from harness import assert_ok

from .load import load
from .servers import ONLYID, target_of

MOST = 1.15

DESCRIPTION = {
    "type": "rest",
    "auth": {"query": {"clientId": ONLYID["client_id"], "clientSecret": ONLYID["client_secret"]}},
    "read": {"path": "/api/open/users/{subject}"},
    "user": {
        "subject": "id", "nickname": "nickname", "picture": "avatar", "email": "email",
        "phone_number": {"from": "mobile", "prefix": "+86"}, "gender": "gender",
        "birthdate": "birthDate", "birth_decade": "birthDate",
        "address.region": "province", "address.locality": "city"},
}


def measure(bench, rounds):
    """Print the ratio of CPU time for each request, which other load disturbs less than a rate."""
    gateways = [bench.gateway(web, cache={"profile_ttl": "1d", "memory": "0"})
                for web in (DESCRIPTION, ONLYID)]
    users = [assert_ok(gateway.api.get(f"/users/web:{7:024}")) for gateway in gateways]
    if users[0] != users[1]:
        raise SystemExit(f"the two users differ: {users}")

    unread = itertools.count(10**9, 10**7)
    costs = [], []
    for number in range(rounds):
        for side in (1, 0) if number % 2 else (0, 1):
            before = gateways[side].metrics()("idmux_vendor_calls_total")
            run = load(target_of(gateways[side]), "each", next(unread), seconds=3)
            if gateways[side].metrics()("idmux_vendor_calls_total") - before < run.requests:
                raise SystemExit("a cold read did not reach the vendor")
            costs[side].append(run.cpu_us)

    low, median, high = statistics.quantiles(
        [described / coded for described, coded in zip(*costs)], n=4, method="inclusive")
    print("| Work | Against | CPU ratio (quartiles) | Target | CPU, µs |")
    print("|---|---|---|---|---|")
    print(f"| cold, through a description | the OnlyID adapter"
          f" | {median:.2f} ({low:.2f}–{high:.2f})"
          f" | at most {MOST}, {'met' if median <= MOST else 'MISSED'}"
          f" | {statistics.median(costs[0]):.1f} / {statistics.median(costs[1]):.1f} |")
