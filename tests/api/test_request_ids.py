"""X-Request-Id and traceparent are validated and logged, and the first is returned."""

import re

TRACE, PARENT = "7c1d09a4be5f4e2a9d3360f1c8b2e745", "5e0a91c37bd24f68"
TRACEPARENT = f"00-{TRACE}-{PARENT}-01"


def exchange(gateway, header_sets):
    """For each list of header lines: the reply to a request that fails, and its access log line."""
    with gateway.raw() as raw:
        replies = []
        for lines in header_sets:
            raw.send("\r\n".join(["GET /providers HTTP/1.1", "Host: x", *lines, "", ""]))
            replies.append(raw.read_reply())
    return zip(replies, gateway.access_log(at_least=len(replies)), strict=True)


def test_a_good_request_id_is_kept_and_any_other_replaced(gateway):
    good = ["a", "0b8e6f52-41c7-4d0e-9a35-c27d1f9e8b64", "Root=1-5f.x_y:z/w+", "x" * 128]
    bad = [[], [""], ["x" * 129], ["two words"], ['"}'], ["a\\b"], ["a\tb"], ["<b>"], ["青"],
           ["one", "two"]]
    cases = [[text] for text in good] + bad

    ids = []
    for reply, line in exchange(gateway, [[f"X-Request-Id: {text}" for text in case]
                                          for case in cases]):
        ids += reply.headers.get_all("X-Request-Id")
        assert ids[-1] == reply.json["request_id"] == line["request_id"]

    made = ids[len(good):]
    assert ids[:len(good)] == good
    assert len(set(made)) == len(bad) and all(re.fullmatch("[0-9a-f]{32}", each) for each in made)
    for path in ("/healthz", "/console", "/metrics", "/providers"):
        assert gateway.api.get(path, headers={"X-Request-Id": "b"}).headers["X-Request-Id"] == "b"


def test_only_a_valid_traceparent_is_logged(gateway):
    later = f"cc-{TRACE}-{PARENT}-09"
    cases = {
        (TRACEPARENT,): TRACEPARENT,
        (f"00-{TRACE}-{PARENT}-00",): f"00-{TRACE}-{PARENT}-00",
        (later,): later,
        (f"{later}-more-to-come",): later,
        (): None,
        (TRACEPARENT, TRACEPARENT): None,
        **{(text,): None for text in [
            TRACEPARENT.upper(), TRACEPARENT + "-more", TRACEPARENT + "0", later + "x",
            f"ff-{TRACE}-{PARENT}-01", f"00-{'0' * 32}-{PARENT}-01", f"00-{TRACE}-{'0' * 16}-01",
            *(TRACEPARENT[:end] for end in range(len(TRACEPARENT))),
            *(f"{TRACEPARENT[:at]}g{TRACEPARENT[at + 1:]}" for at in range(len(TRACEPARENT)))]}}

    seen = exchange(gateway, [[f"traceparent: {text}" for text in case] for case in cases])
    for (case, logged), (reply, line) in zip(cases.items(), seen):
        assert line.get("traceparent") == logged, case
        assert reply.status == 401 and "traceparent" not in reply.headers
