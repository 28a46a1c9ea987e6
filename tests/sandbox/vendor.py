"""What the simulators share: users, tokens, assumptions, the record of calls, and faults."""

import collections
import dataclasses
import functools
import re
import threading
import traceback
from types import SimpleNamespace
from urllib.parse import unquote

from . import clock, keys, wire
from .faults import Gate
from .front import Front
from .people import person
from .ports import free_port, release_port
from .wire import Reply

KEPT_CALLS = 10_000
KEPT_SELECTIONS = 32
ABSENT = object()  # As a field's value in add_user() or update_user(): leave that field out.


def locked(method):
    """Make a method safe to call from a test's thread while requests are being answered."""
    @functools.wraps(method)
    def wrapper(self, *arguments, **options):
        with self.lock:
            return method(self, *arguments, **options)

    return wrapper


class OneOf:
    """An assumption with a few possible values; the first is the default."""

    def __init__(self, *values):
        self.values = values


class Refusal(Exception):
    """Ends a handler with an error reply."""

    def __init__(self, status, body, headers=None):
        self.reply = Reply(status, body, headers)


class User(dict):
    """A user in the vendor's own field names. Change one with update_user()."""

    __slots__ = ("subject", "number", "active")


@dataclasses.dataclass
class Credential:
    """A code or a token."""

    subject: str
    expires: float
    used: bool = False
    partner: str = None  # An access token's refresh token, and the other way round.
    scopes: tuple = ()
    issued: float = dataclasses.field(default_factory=clock.now)

    @property
    def expired(self):
        return clock.now() >= self.expires

    @property
    def good(self):
        return not self.used and not self.expired


@dataclasses.dataclass(eq=False)
class _Injection:
    fault: object
    endpoints: tuple
    left: float
    skip: int


def subject_of(user):
    """Methods that take a user take their id as well."""
    return user.subject if isinstance(user, User) else str(user)


class Vendor:
    """One app at one vendor, listening from the start. Keywords switch assumptions."""

    ID_FIELD = "id"
    READ = "read"  # The endpoint that a read by id reaches.
    ASSUMPTIONS = {}
    ROUTES = ()  # Method, path pattern, endpoint; an endpoint's handler is _on_<endpoint>.
    MORE_ENDPOINTS = ()  # Those that route() tells apart by more than the path.
    FRONT = False  # Whether nginx stands before an app that does not say, and has no TLS itself.

    def __init__(self, host="127.0.0.1", port=None, tls=False, seed=0, front=None, **assumptions):
        self.lock = threading.RLock()
        self.assumed = SimpleNamespace(**{
            name: value.values[0] if isinstance(value, OneOf) else value
            for name, value in self.ASSUMPTIONS.items()})
        self.users = {}
        self.codes, self.tokens, self.refresh_tokens = {}, {}, {}
        self.presented = collections.Counter()  # Codes and refresh tokens, as they arrive.
        self.pages = {}  # Further paths, each with a function that gives its text.
        self._seed, self._people = seed, 0
        self._selections = {}
        self._calls = collections.deque(maxlen=KEPT_CALLS)
        self._counts = collections.Counter()
        self._minute = collections.deque()
        self._injections, self._gates, self._crashes = [], [], []
        self._server = wire.Server(self._answer)
        self.assume(**assumptions)
        self.set_up()
        self.host, self.port, self.tls = host, port or free_port(), tls
        front = self.FRONT and not tls if front is None else front
        self.front = Front(f"{host}:{self.port}") if front else None
        self.start()

    # Running

    def start(self, host=None, tls=None):
        """Listen again on the same port; `tls` is True or a kind of keys.certificate()."""
        self.host = host or self.host
        self.tls = self.tls if tls is None else tls
        context = None
        if self.tls:
            context = keys.certificate("trusted" if self.tls is True else self.tls).server_context()
        wire.run(self._server.start(self.host, self.port, context))
        if self.front:
            self.front.start()

    def stop(self):
        """Close the port and every connection; users and tokens stay."""
        if self.front:
            self.front.stop()
        wire.run(self._server.stop())

    def restart(self, host=None, tls=None):
        self.stop()
        self.start(host, tls)

    def drop_connections(self):
        wire.run(self._server.drop_connections())

    def close(self):
        self.stop()
        release_port(self.port)
        if self.front:
            self.front.close()
        assert not self._crashes, f"the simulator itself failed:\n{self._crashes[0]}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def origin(self):
        if self.front:
            return self.front.origin
        return f"{'https' if self.tls else 'http'}://{self.host}:{self.port}"

    def settings(self, **changes):
        """This app as one of the gateway's providers; a change to None removes that setting."""
        ca_file = keys.authority().file if self.tls or self.front else None
        settings = {"base_url": self.origin, "ca_file": ca_file,
                    **self.provider_settings(), **changes}
        return {name: value for name, value in settings.items() if value is not None}

    @locked
    def assume(self, **assumptions):
        for name, value in assumptions.items():
            if name not in self.ASSUMPTIONS:
                raise ValueError(f"{name} is not one of {', '.join(self.ASSUMPTIONS)}")
            known = self.ASSUMPTIONS[name]
            if isinstance(known, OneOf) and value not in known.values:
                raise ValueError(f"{name} is one of {known.values}, not {value!r}")
            setattr(self.assumed, name, value)
        self._selections.clear()

    # Users and tokens

    @locked
    def add_user(self, **fields):
        """The next made-up person, with these of the vendor's fields changed."""
        self._people += 1
        someone = person(self._people, self._seed)
        user = User(self.describe(someone))
        user.subject = str(fields.get(self.ID_FIELD, user[self.ID_FIELD]))
        user.number, user.active = someone.number, someone.active
        self.users[user.subject] = user
        return self.update_user(user, **fields)

    @locked
    def add_users(self, count, **fields):
        return [self.add_user(**fields) for _ in range(count)]

    @locked
    def update_user(self, user, /, **fields):
        user = self.users[subject_of(user)]
        for name, value in fields.items():
            if value is ABSENT:
                user.pop(name, None)
            else:
                user[name] = value
        self._selections.clear()
        return user

    @locked
    def remove_user(self, user):
        self.revoke_tokens(user)
        del self.users[subject_of(user)]
        self._selections.clear()

    @locked
    def expire_codes(self):
        for credential in self.codes.values():
            credential.expires = 0

    @locked
    def expire_tokens(self, refresh_too=False):
        """End every access token now, whatever expiry was announced."""
        for credentials in (self.tokens, self.refresh_tokens if refresh_too else {}):
            for credential in credentials.values():
                credential.expires = 0

    @locked
    def revoke_tokens(self, user=None):
        """Forget the codes and tokens of one user, or all."""
        for credentials in (self.codes, self.tokens, self.refresh_tokens):
            for value, credential in list(credentials.items()):
                if user is None or credential.subject == subject_of(user):
                    del credentials[value]

    @locked
    def live_tokens(self, user=None):
        """The access tokens that would be accepted now, oldest first."""
        return [token for token, credential in self.tokens.items()
                if credential.good and (user is None or credential.subject == subject_of(user))]

    @locked
    def secrets(self):
        """The app's secrets, and the codes and tokens on file: what must never leak."""
        return [*self.app_secrets(), *self.codes, *self.tokens, *self.refresh_tokens]

    def select(self, query, matches, order=None, subjects=None):
        """The users that match, oldest first unless `order` sorts them.

        The result is kept under `query` until a user changes, so that each further page is a
        slice. `subjects` are the only ids that can match, where the query says so.
        """
        if query in self._selections:
            return self._selections[query]
        users = self.users.values()
        if subjects is not None:
            users = sorted((self.users[subject] for subject in subjects if subject in self.users),
                           key=lambda user: user.number)
        found = list(filter(matches, users))
        if order:
            order(found)
        if subjects is None:
            if len(self._selections) >= KEPT_SELECTIONS:
                del self._selections[next(iter(self._selections))]
            self._selections[query] = found
        return found

    # The record

    def _known(self, endpoints):
        names = {"unknown", *(route[2] for route in self.ROUTES), *self.MORE_ENDPOINTS}
        if not names.issuperset(endpoints):
            raise ValueError(f"{type(self).__name__} has {sorted(names)}, not {endpoints}")
        return endpoints

    @locked
    def calls(self, *endpoints):
        """The latest calls to these endpoints or to any, in order of arrival."""
        self._known(endpoints)
        return [call for call in self._calls if not endpoints or call.endpoint in endpoints]

    @locked
    def count(self, *endpoints):
        return sum(self._counts[name] for name in self._known(endpoints) or self._counts)

    @property
    def connections(self):
        """How many were accepted."""
        return self._server.accepted

    @property
    def in_flight(self):
        """Calls that have no reply yet, and whose sender still waits."""
        return len(self._server.in_flight)

    @property
    def peak_concurrency(self):
        return self._server.peak

    @property
    def malformed(self):
        """What was wrong with each request that was not valid HTTP."""
        return self._server.malformed

    @locked
    def reset_calls(self):
        """Start calls(), count(), connections and peak_concurrency afresh."""
        self._calls.clear()
        self._counts.clear()
        self._server.accepted = self._server.peak = 0

    # Faults

    @locked
    def inject(self, fault, *endpoints, times=None, skip=0):
        """Apply a fault to these endpoints or to all, after `skip` calls, `times` times or until
        cleared. Faults that apply to one call nest, the first injected outermost.
        """
        left = float("inf") if times is None else times
        self._injections.append(_Injection(fault, self._known(endpoints), left, skip))
        if isinstance(fault, Gate):
            self._gates.append(fault)
        return fault

    def hold(self, *endpoints, after=False, **when):
        return self.inject(Gate(after), *endpoints, **when)

    @locked
    def clear_faults(self):
        """End every fault, and let held calls go on."""
        self._injections.clear()
        while self._gates:
            self._gates.pop().release()

    def _due_faults(self, endpoint):
        for injection in self._injections:
            if injection.endpoints and endpoint not in injection.endpoints:
                continue
            if injection.skip:
                injection.skip -= 1
            elif injection.left:
                injection.left -= 1
                yield injection.fault

    # Answering

    async def _answer(self, call):
        if page := self.pages.get(call.path):
            return Reply(200, page() + "\n", {"Content-Type": "text/plain"})
        try:
            reply = await self._admit(call)()
            if reply:
                self.finish(call, reply)
        except Exception:
            self._crashes.append(traceback.format_exc())
            reply = Reply(500, self._crashes[-1], {"Content-Type": "text/plain"})
        call.status = reply and reply.status
        return reply

    @locked
    def _admit(self, call):
        """Record a call, and return the coroutine function that answers it."""
        call.endpoint, parts = self.route(call)
        self._calls.append(call)
        self._counts[call.endpoint] += 1
        if isinstance(value := self.one_time_value(call), str):
            self.presented[value] += 1
        step = functools.partial(self._process, call, parts)
        for fault in reversed(list(self._due_faults(call.endpoint))):
            step = functools.partial(fault.apply, self, call, step)
        return step

    async def _process(self, call, parts):
        with self.lock:
            try:
                if self._over_quota():
                    raise self.throttled()
                result = getattr(self, f"_on_{call.endpoint}")(call, *parts)
            except Refusal as refusal:
                return refusal.reply
        return result if isinstance(result, Reply) else Reply(200, result)

    def _over_quota(self):
        if self.assumed.calls_per_minute is None:
            return False
        while self._minute and self._minute[0] < clock.steady() - 60:
            self._minute.popleft()
        if len(self._minute) >= self.assumed.calls_per_minute:
            return True
        self._minute.append(clock.steady())
        return False

    def route(self, call):
        """The endpoint's name, and its handler's further arguments."""
        status = 404
        for method, pattern, endpoint in self.ROUTES:
            if match := re.fullmatch(pattern.format_map(vars(self.assumed)), call.path):
                if method == call.method:
                    return endpoint, [unquote(part) for part in match.groups()]
                status = 405
        return "unknown", [status]

    def _on_unknown(self, call, status):
        raise self.error(status, "Not Found" if status == 404 else "Method Not Allowed")

    # Each vendor's part

    def set_up(self):
        """Make the app's credentials and whatever else it keeps."""
        raise NotImplementedError

    def provider_settings(self):
        raise NotImplementedError

    def app_secrets(self):
        raise NotImplementedError

    def describe(self, someone):
        """A Person in the vendor's field names."""
        raise NotImplementedError

    def error(self, status, message):
        """A Refusal in the vendor's form."""
        raise NotImplementedError

    def throttled(self):
        raise NotImplementedError

    def one_time_value(self, call):
        """The code or refresh token that a call presents."""

    def finish(self, call, reply):
        """The last word on a reply, after the faults: signing, compression."""
