"""What each simulated directory tells the tests, and the parts that several of them need."""

import base64
import datetime
import re
import uuid
from secrets import token_urlsafe
from urllib.parse import parse_qsl, unquote_plus

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.hashes import SHA256

from .. import clock
from ..vendor import Credential, Vendor, locked
from ..wire import JSON, parse_json

FORM = "application/x-www-form-urlencoded"
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


class Directory(Vendor):
    """A vendor whose users an app reads with its own credentials.

    The endpoint of a listing is "list", and that of the app's token is "token". settings() must
    point every URL of the type at the simulator, the token's included.
    """

    TYPE = None  # The provider's `type`.
    ASSUMPTIONS = {"calls_per_minute": None, "token_lifetime": 3600}

    FILTERS = ()  # All that GET /providers must list.
    CHANGES = {}  # A value for each writable field but `status`. The tests write every one.
    CLEARABLE = ()  # The fields that null removes.
    DISABLED = "inactive"  # The `status` of a disabled user; writing it disables them.
    LARGEST_PAGE = 100  # Listings are tested with more users than this.
    IDS_PER_CALL = 1  # How many users of a batch one call must fetch, at least.
    USES_TOKEN = False  # Whether the app's credentials are traded for a token that expires.
    THROTTLED_FOR = None  # The seconds that throttled() tells the app to wait, if it does.
    ISSUER = None  # The path of its OpenID issuer, which may name assumptions, as ROUTES do.
    SUBJECT_CLAIM = "sub"  # The ID token's claim that holds the directory's id.

    by_type = {}

    def __init_subclass__(cls):
        if vars(cls).get("TYPE"):
            Directory.by_type[cls.TYPE] = cls

    # Each directory's part, beside that of every Vendor

    def normalized(self, user):
        """The fields that a gateway must give for this user as they are now, without the ids."""
        raise NotImplementedError

    def set_contacts(self, user, email, phone_number):
        """Store an address and an E.164 number in the vendor's own way."""
        raise NotImplementedError

    def disable(self, user):
        """Do what an administrator does in the vendor's console."""
        raise NotImplementedError

    def wrong_settings(self):
        """settings() with a credential of the right form that the vendor never issued."""
        raise NotImplementedError

    def private_values(self, user):
        """Texts in the vendor's replies about this user that must not get out, such as a hash."""
        return []

    def other_names(self, user):
        """What the vendor's read takes in place of this user's id, such as a login name."""
        return []

    # For the tests

    @locked
    def add_person(self, email=None, phone_number=None):
        """The next made-up person, with these contacts."""
        user = self.add_user()
        self.set_contacts(user, email or f"person{user.number}@example.com",
                          phone_number or f"+1555{user.number:07d}")
        return self.update_user(user)

    @locked
    def unknown_subject(self):
        """An id of the vendor's form that nobody has."""
        user = self.add_user()
        self.remove_user(user)
        return user.subject

    # For the simulators

    def token_reply(self, scopes=(), **more):
        """Issue a token to the app, as in RFC 6749, section 5.1."""
        token, lifetime = token_urlsafe(32), self.assumed.token_lifetime
        self.tokens[token] = Credential("app", clock.now() + lifetime, scopes=tuple(scopes))
        return {"access_token": token, "token_type": "Bearer", "expires_in": lifetime, **more}

    def live_token(self, call):
        """The Credential of the call's bearer token, or None unless that is still good."""
        credential = self.tokens.get(bearer(call))
        return credential if credential and credential.good else None

    def json_object(self, call):
        """The call's body, which must be a JSON object and be labelled as one."""
        if call.media_type != JSON:
            raise self.error(415, "Unsupported Media Type")
        if not isinstance(call.json, dict):
            raise self.error(400, "The request body is not a JSON object")
        return call.json

    def number(self, call, name, default, least=0, most=2**31 - 1):
        """A whole number from the query; one that is malformed or out of range gets a 400."""
        text = call.query.get(name, str(default))
        if not re.fullmatch("-?[0-9]{1,10}", text) or not least <= int(text) <= most:
            raise self.error(400, f"Invalid value for {name}")
        return int(text)


def bearer(call):
    scheme, _, token = call.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else None


def form_of(call):
    """The fields of a form, or none if the body is labelled as something else."""
    return dict(parse_qsl(call.body.decode(), True)) if call.media_type == FORM else {}


def client_of(call, fields):
    """The OAuth client's id and secret, from the Basic header or else from these fields."""
    scheme, _, value = call.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return fields.get("client_id"), fields.get("client_secret")
    name, _, secret = base64.b64decode(value).decode().partition(":")
    return unquote_plus(name), unquote_plus(secret)


def verified_jwt(token, public_key):
    """The header and the claims of an RS256 JWT that this key has signed, or else None."""
    if not re.fullmatch(r"[\w-]+\.[\w-]+\.[\w-]+", token, re.ASCII):
        return None
    try:
        header, claims, signature = (
            base64.urlsafe_b64decode(part + "=" * (-len(part) % 4)) for part in token.split("."))
        public_key.verify(signature, token.rpartition(".")[0].encode(), PKCS1v15(), SHA256())
        header, claims = parse_json(header), parse_json(claims)
    except (InvalidSignature, ValueError):
        return None
    return (header, claims) if header.get("alg") == "RS256" else None


def uuid_of(someone):
    return str(uuid.UUID(someone.digest[:32], version=4))


def rfc3339(seconds, timespec="seconds"):
    """A Unix time in UTC. The default is the gateway's own form; see datetime.isoformat()."""
    moment = datetime.datetime.fromtimestamp(seconds, datetime.timezone.utc)
    return moment.isoformat(timespec=timespec).replace("+00:00", "Z")


def whole_seconds(text):
    """A vendor's RFC 3339 time in the gateway's form, or None for none."""
    return text and rfc3339(datetime.datetime.fromisoformat(text).timestamp())


def present(fields):
    """These fields without the empty ones, at any depth, as a gateway leaves those out."""
    fields = {name: present(value) if isinstance(value, dict) else value
              for name, value in fields.items()}
    return {name: value for name, value in fields.items() if value not in (None, "", {}, [])}
