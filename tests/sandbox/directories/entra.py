"""Microsoft Graph's users, and the token endpoint of Microsoft Entra ID, on one port."""

import base64
import uuid
from secrets import token_urlsafe
from urllib.parse import quote, urlencode

from ..vendor import Refusal
from ..wire import Reply
from .boolean_query import BadQuery, Parser
from .directory import UUID, Directory, client_of, form_of, present, rfc3339, uuid_of

TEXT = "'(?:[^']|'')*'"
MOST_VALUES = 15  # In one filter.
BY_DEFAULT = ("businessPhones", "displayName", "givenName", "jobTitle", "mail", "mobilePhone",
              "officeLocation", "preferredLanguage", "surname", "userPrincipalName", "id")
WRITABLE = ("displayName", "givenName", "surname", "jobTitle", "mail", "mobilePhone",
            "preferredLanguage", "userPrincipalName")


class OData(Parser):
    """`eq` and `in`. Some properties need an advanced query, which a request has to ask for."""

    TOKEN = rf"{TEXT}|[(),]|\w+"

    def __init__(self, text, advanced):
        self._properties = {"id", "mail", "userPrincipalName", "displayName"}
        self._values = 0
        if advanced:
            self._properties.add("mobilePhone")
        super().__init__(text)

    def comparison(self):
        if (name := self.take(r"\w+")) not in self._properties:
            raise BadQuery(f"Unsupported or invalid query filter clause specified for property "
                           f"'{name}' of resource 'User'.")
        if self.take("eq|in") == "eq":
            values = [self.take(TEXT)]
        else:
            self.take(r"\(")
            values = [self.take(TEXT)]
            while self.take("[,)]") == ",":
                values.append(self.take(TEXT))
        self._values += len(values)
        if self._values > MOST_VALUES:
            raise BadQuery("Too many child clauses specified in search filter expression.")
        values = [value[1:-1].replace("''", "'").lower() for value in values]
        if name == "id" and not all(map(UUID.fullmatch, values)):
            raise BadQuery("Invalid object identifier.")
        return lambda user: (user[name] or "").lower() in values


class Entra(Directory):
    TYPE = "entra"
    ASSUMPTIONS = {**Directory.ASSUMPTIONS, "tenant": "7b1d0c52-3a0e-4d6f-9c1b-5e2f8a4d6c30"}
    ROUTES = (
        ("POST", "/{tenant}/oauth2/v2.0/token", "token"),
        ("GET", "/v1.0/users/([^/]+)", "read"),
        ("PATCH", "/v1.0/users/([^/]+)", "update"),
        ("GET", "/v1.0/users", "list"),
    )

    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"given_name": "Egret", "family_name": "O'Stork", "name": "Egret O'Stork",
               "locale": "sv-SE", "email": "egret@example.com", "phone_number": "+14155550100"}
    CLEARABLE = ("given_name", "family_name", "locale", "phone_number")
    LARGEST_PAGE = 999
    IDS_PER_CALL = MOST_VALUES
    USES_TOKEN = True
    THROTTLED_FOR = 49.5
    ISSUER = "/{tenant}/v2.0"
    SUBJECT_CLAIM = "oid"

    def set_up(self):
        self.client_id, self.client_secret = str(uuid.uuid4()), f"a~+{token_urlsafe(27)}"

    def provider_settings(self):
        return {"type": self.TYPE, "tenant": self.assumed.tenant, "client_id": self.client_id,
                "client_secret": self.client_secret, "authority": self.origin}

    def wrong_settings(self):
        return self.settings(client_secret=token_urlsafe(30))

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {
            **dict.fromkeys(BY_DEFAULT), "id": uuid_of(someone), "businessPhones": [],
            "displayName": f"{someone.given_name} {someone.family_name}",
            "givenName": someone.given_name, "surname": someone.family_name,
            "mail": someone.email if someone.female else None, "preferredLanguage": "en-US",
            "userPrincipalName": someone.email.replace("@", "_") + "#EXT#@tenant.example.com",
            "accountEnabled": True, "createdDateTime": rfc3339(someone.created)}

    def set_contacts(self, user, email, phone_number):
        user.update(mail=email, mobilePhone=phone_number)

    def disable(self, user):
        self.update_user(user, accountEnabled=False)

    def other_names(self, user):
        return [user["userPrincipalName"]]

    def normalized(self, user):
        return present({
            "preferred_username": user["userPrincipalName"], "name": user["displayName"],
            "given_name": user["givenName"], "family_name": user["surname"], "email": user["mail"],
            "phone_number": user["mobilePhone"], "locale": user["preferredLanguage"],
            "status": "active" if user["accountEnabled"] else "inactive",
            "created_at": user["createdDateTime"]})

    def error(self, status, message, code="Request_BadRequest", headers=None):
        return Refusal(status, {"error": {
            "code": code, "message": message, "innerError": {"request-id": str(uuid.uuid4())}}},
            headers)

    def throttled(self):
        return self.error(429, "Please retry again later.", "TooManyRequests",
                          {"Retry-After": self.THROTTLED_FOR})

    def _on_token(self, call):
        form = form_of(call)
        if client_of(call, form) != (self.client_id, self.client_secret):
            raise Refusal(401, {
                "error": "invalid_client", "error_codes": [7000215],
                "error_description": "AADSTS7000215: Invalid client secret provided."})
        if form.get("grant_type") != "client_credentials":
            raise Refusal(400, {"error": "unsupported_grant_type"})
        if form.get("scope") not in ("https://graph.microsoft.com/.default",
                                     f"{self.origin}/.default"):
            raise Refusal(400, {"error": "invalid_scope", "error_codes": [70011]})
        return self.token_reply(ext_expires_in=self.assumed.token_lifetime)

    def _authorize(self, call):
        if not self.live_token(call):
            raise self.error(401, "Lifetime validation failed, the token is expired.",
                             "InvalidAuthenticationToken")

    def _user(self, call, name):
        self._authorize(call)
        for user in self.users.values():
            if name.lower() in (user["id"], user["userPrincipalName"].lower()):
                return user
        raise self.error(404, f"Resource '{name}' does not exist or one of its queried "
                              "reference-property objects are not present.",
                         "Request_ResourceNotFound")

    @staticmethod
    def _selected(call, user):
        names = call.query["$select"].split(",") if "$select" in call.query else BY_DEFAULT
        return {name: user[name] for name in names if name in user}

    def _on_read(self, call, name):
        return {"@odata.context": f"{self.origin}/v1.0/$metadata#users/$entity",
                **self._selected(call, self._user(call, name))}

    def _on_list(self, call):
        self._authorize(call)
        if "$skip" in call.query:
            raise self.error(400, "'$skip' is not supported by the service.")
        counted = call.query.get("$count") == "true"
        if counted and call.headers.get("consistencylevel") != "eventual":
            counted = False  # Graph ignores it without the header.
        text, top = call.query.get("$filter"), self.number(call, "$top", 100, least=1, most=999)
        try:
            test = None if text is None else OData(text, advanced=counted).test
        except BadQuery as error:
            raise self.error(400, str(error), "Request_UnsupportedQuery") from None
        found = self.select(
            text, test, lambda users: users.sort(key=lambda user: user["userPrincipalName"]))

        reply = {"@odata.context": f"{self.origin}/v1.0/$metadata#users"}
        if token := call.query.get("$skiptoken"):
            found = [user for user in found if user["userPrincipalName"] > self._last_name(token)]
        elif counted:
            reply["@odata.count"] = len(found)
        if len(found) > top:
            # The token holds the last principal name, and characters that need percent-encoding.
            token = "X'+/" + base64.b64encode(found[top - 1]["userPrincipalName"].encode()).decode()
            query = urlencode({**call.query, "$skiptoken": token}, quote_via=quote, safe="$")
            reply["@odata.nextLink"] = f"{self.origin}{call.path}?{query}"
        return {**reply, "value": [self._selected(call, user) for user in found[:top]]}

    def _last_name(self, token):
        try:
            return base64.b64decode(token.removeprefix("X'+/"), validate=True).decode()
        except ValueError:
            raise self.error(400, "The specified page token value has expired.",
                             "Directory_ExpiredPageToken") from None

    def _on_update(self, call, name):
        user, body = self._user(call, name), self.json_object(call)
        for member, value in body.items():
            if member == "accountEnabled":
                valid = isinstance(value, bool)
            elif value is None:
                valid = member in WRITABLE and member not in ("displayName", "userPrincipalName")
            else:
                valid = member in WRITABLE and isinstance(value, str) and value != ""
            if not valid:
                raise self.error(
                    400, f"Invalid value specified for property '{member}' of resource 'User'.")
        self.update_user(user, **body)
        return Reply(204)
