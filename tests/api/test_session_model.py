"""Random logins, logouts, revocations, clock jumps and Redis faults on two replicas.

Each reply is held to a model that knows only the documented rules and what the vendors have done.
No session that has ended may work, no live one may be refused, and no refresh token may be sent
twice. A failure shows the seed and the steps. IDMUX_MODEL_SEEDS=100-399 runs other seeds.
"""

import contextlib
import dataclasses
import datetime
import functools
import math
import os
import random

import pytest

from harness import Only, assert_ok, concurrently, user_path, wait_until
from harness.relay import Proxy
from harness.replica_steps import wait_for_logins, wait_for_redis
from harness.steps import NO_CACHE, redeem
from sandbox import clock as vendor_clock
from sandbox.ports import free_port, release_port
from sandbox.standards import Issuer

FIRST_SEED, _, LAST_SEED = os.environ.get("IDMUX_MODEL_SEEDS", "1-4").partition("-")
SEEDS = range(int(FIRST_SEED), int(LAST_SEED or FIRST_SEED) + 1)
STEPS = 220

# A step takes a second, and a jump lands on a whole hour. Every life ends on a half hour, so no
# step falls within a safety margin, or where idmux would start a renewal in the background.
HOUR = 3600
PROFILE_TTL = HOUR // 2
ACCESS_LIFE = 3 * HOUR // 2
REFRESH_LIFE = 5 * HOUR // 2
ONLYID_LIFE = 7 * HOUR // 2
SESSION_TTL = 9 * HOUR // 2

REFUSED = (401, 403)
BOTH = (0, 1)


@dataclasses.dataclass(eq=False)
class Session:
    """The model of one login."""

    name: str
    user: tuple  # The provider and the subject.
    created_at: float
    grant_ends_at: float  # The vendor moves it with each refresh.
    token: str = None  # A login that got 503 has none.
    revoked_at: float = math.inf  # At the vendor, which does not tell idmux.
    in_doubt: bool = False  # It may have ended, or may end at any time.
    ended: bool = False
    # The replicas that must know of its end by now. The other one is told through Redis.
    known_to: set = dataclasses.field(default_factory=set)
    # A replica has refused it, and may have to wait for Redis before it can tell the other.
    end_is_untold: bool = False

    def has_expired(self, now):
        return now >= min(self.grant_ends_at, self.created_at + SESSION_TTL)

    def must_work(self, now):
        return not (self.ended or self.in_doubt or self.has_expired(now) or self.revoked_at <= now)

    def is_overdue(self, now, past_the_cache):
        """Whether every replica has to refuse it, without having been told."""
        return self.has_expired(now) or now >= self.revoked_at + (
            0 if past_the_cache else PROFILE_TTL)


class TracingIssuer(Issuer):
    """Knows which login each token comes from, and shows that login's name as the nickname."""

    def set_up(self):
        super().set_up()
        self.session_of = {}

    def tokens_of(self, session, credentials):
        return [value for value in credentials if self.session_of[value] is session]

    def _on_token(self, call):
        reply = super()._on_token(call)
        session = self.session_of[self.one_time_value(call)]
        self.session_of[reply["access_token"]] = self.session_of[reply["refresh_token"]] = session
        session.grant_ends_at = vendor_clock.now() + REFRESH_LIFE
        self.refresh_tokens[reply["refresh_token"]].expires = session.grant_ends_at
        return {**reply, "refresh_expires_in": REFRESH_LIFE}

    def _on_userinfo(self, call):
        user = super()._on_userinfo(call)
        session = self.session_of[call.headers["authorization"].removeprefix("Bearer ")]
        return {**user, "nickname": session.name}


class Link(Proxy):
    """One replica's way to Redis. It can break in the middle of a request."""

    def __init__(self, target):
        self.commands_left = math.inf
        super().__init__(target, self._count)

    def _count(self, words):
        """Redis runs the last command, but its reply is lost."""
        if words[0].upper() not in (b"PING", b"PUBLISH"):
            self.commands_left -= 1
            if self.commands_left == 0:
                self.cut()
        return words

    def restore(self):
        self.commands_left = math.inf
        super().restore()


class Run:
    """Takes one seed's steps, and keeps the model up to date."""

    def __init__(self, seed, clock, sandbox, issuer, redis, links, replicas, no_primary):
        self.random = random.Random(seed)
        self.clock, self.sandbox, self.issuer = clock, sandbox, issuer
        self.redis, self.links, self.replicas, self.no_primary = redis, links, replicas, no_primary
        self.users = [("sso", user.subject) for user in issuer.add_users(2)]
        self.users.append(("web", sandbox.web.add_user().subject))
        self.sessions, self.log = [], []
        self.hour = clock.now()
        self.undo_fault, self.troubled = None, ()

    def note(self, text):
        self.log.append(text)

    def any_replica(self):
        return self.random.choice(BOTH)

    def any_session(self):
        """Mostly a recent one, since the old ones have all ended."""
        among = self.sessions[-5:] if self.random.random() < 0.8 else self.sessions
        return self.random.choice(among)

    def sessions_of(self, user):
        return [session for session in self.sessions if session.user == user]

    def send(self, replica, method, path, about, **options):
        reply = self.replicas[replica].api.request(method, path, **options)
        self.note(f"  replica {replica}: {method} {path} {about} -> {reply.status}")
        return reply

    def is_excused(self, replica, reply):
        return reply.status == 503 and replica in self.troubled

    def record_end(self, session, replica, reply):
        if reply.status == 204 or not session.ended:
            session.end_is_untold = reply.status != 204 and bool(self.troubled)
        session.ended = True
        session.known_to.add(replica)

    # What a session's holder sees

    def use(self, session, replica, past_the_cache):
        if past_the_cache:
            return self.send(replica, "GET", "/users/me", f"as {session.name}, no-cache",
                             token=session.token, headers=NO_CACHE)
        return self.send(replica, "GET", "/auth", f"as {session.name}", token=session.token)

    def judge(self, session, replica, past_the_cache, reply):
        now = self.clock.now()
        if self.is_excused(replica, reply):
            return
        if reply.status in REFUSED:
            assert not session.must_work(now), f"{session.name} is live, but got {reply}"
            self.record_end(session, replica, reply)
            return

        assert reply.status == 200, reply
        assert not session.is_overdue(now, past_the_cache), f"{session.name} should have ended"
        assert replica not in session.known_to, f"{session.name} has ended, but works"
        if session.ended and not session.end_is_untold:
            # The clock is held, so no copy in memory can lapse during this wait.
            api = self.replicas[replica].api
            wait_until(lambda: api.get("/auth", token=session.token).status != 200,
                       what=f"replica {replica} to learn that {session.name} has ended")

        shown = reply.json if past_the_cache else {
            name: reply.headers[f"X-User-{name}"] for name in ("id", "nickname")}
        assert shown["id"] == ":".join(session.user)
        assert session.user[0] != "sso" or shown["nickname"] == session.name, "another's grant"

    def check(self, session, replica, past_the_cache=False):
        if session.token:
            self.judge(session, replica, past_the_cache, self.use(session, replica, past_the_cache))

    # Requests

    def log_in(self, replica, user=None):
        provider, subject = user = user or self.random.choice(self.users)
        now = self.clock.now()
        session = Session(f"s{len(self.sessions)}", user, now, now + ONLYID_LIFE)
        if provider == "sso":
            code = self.issuer.issue_code(subject)
            self.issuer.session_of[code] = session
        else:
            code = self.sandbox.web.issue_code(subject)
            # This gives consent anew, so idmux may never learn that it had been withdrawn.
            for earlier in self.sessions_of(user):
                if earlier.revoked_at <= now:
                    earlier.revoked_at, earlier.in_doubt = math.inf, True
        self.sessions.append(session)

        reply = redeem(self.replicas[replica].api, provider, code)
        self.note(f"  replica {replica}: login {session.name} of {user} -> {reply.status}")
        if self.is_excused(replica, reply):
            session.in_doubt = True
        else:
            session.token = assert_ok(reply, 201)["token"]

    def read(self, replica):
        self.check(self.any_session(), replica, past_the_cache=self.random.random() < 0.3)

    def read_by_id(self, replica):
        user = self.random.choice(self.users)
        reply = self.send(replica, "GET", user_path(*user), "no-cache", headers=NO_CACHE)
        if any(session.must_work(self.clock.now()) for session in self.sessions_of(user)):
            assert reply.status == 200 or self.is_excused(replica, reply), reply
        else:
            assert reply.status in (200, 403) or self.is_excused(replica, reply), reply

    def expire_access_token(self, session):
        """idmux pauses if new tokens are refused within seconds, so some time passes first."""
        self.clock.advance(6)
        with self.issuer.lock:
            for token in self.issuer.tokens_of(session, self.issuer.tokens):
                self.issuer.tokens[token].expires = 0

    def refresh(self, replica):
        session = self.any_session()
        self.expire_access_token(session)
        self.check(session, replica, past_the_cache=True)

    def refresh_on_both(self, _):
        session = self.any_session()
        self.expire_access_token(session)
        if session.token:
            replies = concurrently(4, lambda n: self.use(session, n % 2, True))
            # They have no order, so a refusal says nothing about the successes beside it.
            for n in sorted(range(4), key=lambda n: replies[n].status):
                self.judge(session, n % 2, True, replies[n])

    def record_logout(self, sessions, replica, reply):
        for session in sessions:
            if self.is_excused(replica, reply):
                session.in_doubt = True
                continue
            was_live = session.must_work(self.clock.now())
            assert reply.status == 204 or not was_live, f"{session.name} is live, but got {reply}"
            self.record_end(session, replica, reply)
            if was_live and not self.troubled:
                wait_until(functools.partial(self.is_revoked, session),
                           what=f"the tokens of {session.name} to be revoked")

    def is_revoked(self, session):
        with self.issuer.lock:
            held = self.issuer.refresh_tokens
            return not any(held[token].good for token in self.issuer.tokens_of(session, held))

    def log_out(self, replica, session=None):
        session = session or self.any_session()
        if session.token:
            reply = self.send(replica, "DELETE", "/sessions/current", f"as {session.name}",
                              token=session.token)
            assert reply.status in (204, 401) or self.is_excused(replica, reply), reply
            self.record_logout([session], replica, reply)

    def log_out_during_refresh(self, replica):
        session = self.any_session()
        self.expire_access_token(session)
        if session.token:
            _, reply = concurrently(2, lambda n: self.use(session, 1 - replica, True) if n
                                    else self.log_out(replica, session))
            assert reply.status in (200, *REFUSED) or self.is_excused(1 - replica, reply), reply

    def list_sessions(self, replica, user):
        """The ids of the listed sessions. Each was made in a second of its own."""
        reply = self.send(replica, "GET", user_path(*user) + "/sessions", "")
        if self.is_excused(replica, reply):
            return {}
        made_at = {int(session.created_at): session for session in self.sessions_of(user)}
        listed = {made_at[int(datetime.datetime.fromisoformat(entry["created_at"]).timestamp())]:
                  entry["id"] for entry in assert_ok(reply)["sessions"]}
        now = self.clock.now()
        for session in made_at.values():
            assert session in listed or not session.must_work(now), f"{session.name} is not listed"
            if session.has_expired(now) or (session.ended and session.revoked_at > now
                                            and not session.in_doubt):
                assert session not in listed, f"{session.name} has ended, but is listed"
        return listed

    def end_one(self, replica):
        session = self.any_session()
        if listed_as := self.list_sessions(replica, session.user).get(session):
            reply = self.send(replica, "DELETE", f"{user_path(*session.user)}/sessions/{listed_as}",
                              f"({session.name})")
            assert reply.status in (204, 404) or self.is_excused(replica, reply), reply
            self.record_logout([session], replica, reply)

    def end_all(self, replica):
        user = self.random.choice(self.users)
        reply = self.send(replica, "DELETE", user_path(*user) + "/sessions", "")
        assert reply.status == 204 or self.is_excused(replica, reply), reply
        self.record_logout(self.sessions_of(user), replica, reply)

    # The world around

    def revoke_at_vendor(self, _, session=None):
        """The issuer ends one login or all of a user's. OnlyID has one consent for each user."""
        session, whole_user = session or self.any_session(), self.random.random() < 0.3
        provider, subject = session.user
        chosen = self.sessions_of(session.user) if whole_user or provider == "web" else [session]
        self.note("  " + " ".join(each.name for each in chosen))
        if provider == "web":
            self.sandbox.web.withdraw_consent(subject)
        for each in chosen:
            each.revoked_at = min(each.revoked_at, self.clock.now())
            with self.issuer.lock:
                for credentials in self.issuer.tokens, self.issuer.refresh_tokens:
                    for token in self.issuer.tokens_of(each, credentials):
                        del credentials[token]

    def revoke_and_come_back(self, replica):
        """Chance alone would seldom put these steps in a row."""
        session = self.any_session()
        self.revoke_at_vendor(replica, session)
        self.check(session, replica, past_the_cache=True)
        self.log_in(self.any_replica(), session.user)
        self.check(session, self.any_replica())

    def jump(self, replica):
        hours = self.random.choice((1, 1, 1, 2, 2))
        self.note(f"  {hours} h")
        self.hour += hours * HOUR
        self.clock.advance_to(self.hour)
        if self.random.random() < 0.6:  # Sessions that are in use get refreshed, and live on.
            self.check_recent(replica)

    def cut_off(self, replica):
        self.links[replica].cut()
        self.undo_fault, self.troubled = self.links[replica].restore, (replica,)

    def stop_redis(self, _):
        self.redis.client.shutdown(save=True)
        self.redis.stop()
        self.undo_fault, self.troubled = self.redis.start, BOTH

    def make_redis_read_only(self, _):
        follow = functools.partial(self.redis.client.execute_command, "REPLICAOF")
        follow("127.0.0.1", self.no_primary)
        self.undo_fault, self.troubled = lambda: follow("NO", "ONE"), BOTH

    def cut_during_request(self, replica):
        request = self.random.choice(
            (self.log_in, self.refresh, self.log_out, self.end_one, self.end_all))
        self.links[replica].commands_left = commands = self.random.randint(1, 10)
        self.note(f"  {request.__name__}, cut at command {commands}")
        self.undo_fault, self.troubled = self.links[replica].restore, (replica,)
        request(replica)
        self.recover(replica)

    def recover(self, _):
        self.undo_fault()
        for gateway in (self.replicas[replica] for replica in self.troubled):
            wait_for_redis(gateway)
            wait_for_logins(gateway, self.sandbox)
            self.clock.advance(1)  # A write that has failed is not tried again at once.
            wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries") == 0,
                       what="the writes that were kept back")
        self.undo_fault, self.troubled = None, ()
        for session in self.sessions:
            session.end_is_untold = False

    # The run

    def choose_step(self):
        weights = {
            self.log_in: 18, self.read: 30, self.read_by_id: 4, self.refresh: 4,
            self.refresh_on_both: 5, self.log_out: 3, self.log_out_during_refresh: 2,
            self.end_one: 3, self.end_all: 2, self.revoke_at_vendor: 2,
            self.revoke_and_come_back: 3, self.jump: 7, self.check_recent: 6}
        if self.undo_fault:
            weights.update({self.recover: 15, self.log_out: 12, self.end_all: 6})
        else:
            weights.update({self.cut_off: 1, self.stop_redis: 0.7, self.make_redis_read_only: 1,
                            self.cut_during_request: 1.5})
        return self.random.choices(list(weights), list(weights.values()))[0]

    def check_recent(self, replica):
        for session in self.sessions[-8:]:
            self.check(session, replica)

    def check_all(self, replica):
        for session in self.sessions:
            self.check(session, replica)
        for user in self.users:
            self.list_sessions(replica, user)

    def take(self, step, replica):
        self.clock.advance(1)
        self.note(f"{step.__name__} (replica {replica})")
        step(replica)
        with self.issuer.lock:
            twice = [self.issuer.session_of[value].name
                     for value, count in self.issuer.presented.items() if count > 1]
        assert not twice, f"a refresh token of {twice} was sent twice"

    def take_all(self):
        self.take(self.log_in, 0)
        for _ in range(STEPS):
            self.take(self.choose_step(), self.any_replica())
        if self.undo_fault:
            self.take(self.recover, 0)
        for replica in BOTH:
            self.take(self.check_all, replica)


@pytest.mark.parametrize("seed", SEEDS)
def test_sessions_follow_the_model(seed, clock, sandbox, redis_server, start_gateway):
    issuer = sandbox.another(TracingIssuer, token_lifetime=ACCESS_LIFE)
    sandbox.web.assume(token_lifetime=ONLYID_LIFE)
    lives = {"session_ttl": f"{SESSION_TTL}s", "profile_ttl": f"{PROFILE_TTL}s", "timeout": "30s"}
    providers = Only(sso=issuer.settings(**lives), web=sandbox.web.settings(**lives))

    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(Link(redis_server)) for _ in BOTH]
        replicas = [start_gateway(providers=providers, redis=link) for link in links]
        for gateway in replicas:
            stack.callback(gateway.stop)
        no_primary = free_port()
        stack.callback(release_port, no_primary)
        wait_for_redis(*replicas)
        clock.hold()

        run = Run(seed, clock, sandbox, issuer, redis_server, links, replicas, no_primary)
        try:
            run.take_all()
        except AssertionError as error:
            error.add_note("\n".join([f"IDMUX_MODEL_SEEDS={seed} took these steps:", *run.log]))
            raise
        finally:
            if run.undo_fault:
                run.undo_fault()
