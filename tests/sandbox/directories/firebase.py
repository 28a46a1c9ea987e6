"""Firebase Authentication, through the project's calls of the Identity Toolkit API."""

import base64
import re

from ..vendor import ABSENT, OneOf, Refusal, locked
from .directory import Directory, present, rfc3339
from .google import GoogleApi, grant_error

ACCOUNTS = "/v1/projects/([^/]+)/accounts"
SCOPES = ("identitytoolkit", "cloud-platform")
LOOKUP = {"localId": list, "email": list, "phoneNumber": list}
UPDATE = {"localId": str, "displayName": str, "photoUrl": str, "email": str, "phoneNumber": str,
          "emailVerified": bool, "disableUser": bool, "customAttributes": str,
          "deleteAttribute": list, "deleteProvider": list}
DELETED_BY = {("deleteAttribute", "DISPLAY_NAME"): "displayName",
              ("deleteAttribute", "PHOTO_URL"): "photoUrl", ("deleteAttribute", "EMAIL"): "email",
              ("deleteProvider", "phone"): "phoneNumber"}


class Firebase(GoogleApi):
    TYPE = "firebase"
    ID_FIELD = "localId"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        # The status and the message of a refusal for too many calls.
        "throttling": OneOf((400, "QUOTA_EXCEEDED : Exceeded quota for account lookup."),
                            (400, "TOO_MANY_ATTEMPTS_TRY_LATER"), (429, "QUOTA_EXCEEDED")),
    }
    ROUTES = (
        ("POST", "/token", "token"),
        ("POST", ACCOUNTS + ":lookup", "read"),
        ("GET", ACCOUNTS + ":batchGet", "list"),
        ("POST", ACCOUNTS + ":update", "update"),
    )
    FILTERS = ("email", "phone_number")
    CHANGES = {"name": 'Rhea "R" Lapwing', "picture": "https://example.com/rhea.png",
               "email": "rhea@example.org", "phone_number": "+15550109999"}
    CLEARABLE = ("name", "picture", "phone_number", "email")
    LARGEST_PAGE = 1000
    IDS_PER_CALL = 100

    def provider_settings(self):
        return {"type": self.TYPE, "service_account": self.service_account(),
                "project": self.project}

    def describe(self, someone):
        digest = base64.b64encode(bytes.fromhex(someone.digest), b"xZ").decode()
        return {
            "localId": digest[:28], "email": someone.email, "emailVerified": someone.female,
            "displayName": f"{someone.given_name} {someone.family_name}",
            "photoUrl": someone.avatar, "passwordHash": digest[::-1], "salt": digest[28:],
            "passwordUpdatedAt": someone.created * 1000.0, "validSince": str(someone.created),
            "providerUserInfo": [{"providerId": "password", "rawId": someone.email}],
            "customAttributes": '{"plan": "gold"}',
            "createdAt": f"{someone.created}000", "lastLoginAt": f"{someone.active}000"}

    def normalized(self, user):
        return present({
            "name": user.get("displayName"), "picture": user.get("photoUrl"),
            "email": user.get("email"),
            "email_verified": user.get("email") and user.get("emailVerified", False),
            "phone_number": user.get("phoneNumber"),
            "status": "inactive" if user.get("disabled") else "active",
            "created_at": rfc3339(int(user["createdAt"]) // 1000),
            "last_login_at": rfc3339(int(user["lastLoginAt"]) // 1000)})

    def set_contacts(self, user, email, phone_number):
        user.update(email=email.lower(), phoneNumber=phone_number)

    @locked
    def disable(self, user):
        self.update_user(user, disabled=True)

    def private_values(self, user):
        return [user["passwordHash"], user["salt"]]

    def refusal(self, message, status=400):
        """The API's own errors have their name in `message`, and no `status`."""
        return Refusal(status, {"error": {"code": status, "message": message, "errors": [
            {"message": message, "domain": "global", "reason": "invalid"}]}})

    def throttled(self):
        status, message = self.assumed.throttling
        return self.refusal(message, status)

    def check_delegation(self, claims, scopes):
        if claims.get("sub", self.client_email) != self.client_email:
            raise grant_error(401, "unauthorized_client", "Client is unauthorized.")

    def _enter(self, call, project):
        self.authorize(call, *SCOPES)
        if project != self.project:
            raise self.refusal("PROJECT_NOT_FOUND")

    def _body(self, call, types):
        """As in all of Google's JSON, null stands for a member that is left out."""
        body = {name: value for name, value in self.json_object(call).items() if value is not None}
        for name, value in body.items():
            if not isinstance(value, types.get(name, ())) or (
                    isinstance(value, list) and not all(isinstance(item, str) for item in value)):
                raise self.error(400, f'Invalid JSON payload received at "{name}".')
        return body

    def _with(self, field, value):
        if field == "localId":
            return self.users.get(value)
        value = value.lower()
        return next((user for user in self.users.values() if user.get(field) == value), None)

    def _on_read(self, call, project):
        self._enter(call, project)
        # Several identifiers find everyone who has any one of them.
        wanted = [(field, value) for field, values in self._body(call, LOOKUP).items()
                  for value in values]
        if not wanted:
            raise self.refusal("MISSING_ID_TOKEN")
        if len(wanted) > 100:
            raise self.refusal("MAXIMUM_USER_COUNT_EXCEEDED")
        found = {user.subject: user for pair in wanted if (user := self._with(*pair))}
        return present({"kind": "identitytoolkit#GetAccountInfoResponse",
                        "users": [found[subject] for subject in sorted(found)]})

    def _on_list(self, call, project):
        self._enter(call, project)
        size, after = self.number(call, "maxResults", 20, 1, 1000), call.query.get("nextPageToken")
        everyone = self.select("", None, lambda users: users.sort(key=lambda user: user.subject))
        page = [user for user in everyone if user.subject > (after or "")][:size]
        # A full page has a token even if it is the last, and an empty one then follows.
        return present({"kind": "identitytoolkit#DownloadAccountResponse", "users": page,
                        "nextPageToken": page[-1].subject if len(page) == size else None})

    def _on_update(self, call, project):
        self._enter(call, project)
        changes = self._body(call, UPDATE)
        if "localId" not in changes:
            raise self.refusal("MISSING_LOCAL_ID")
        user = self.users.get(changes.pop("localId"))
        if not user:
            raise self.refusal("USER_NOT_FOUND")
        for field, form, invalid, taken in (
                ("email", "[^@]+@[^@]+", "INVALID_EMAIL", "EMAIL_EXISTS"),
                ("phoneNumber", r"\+[0-9]+", "INVALID_PHONE_NUMBER : Invalid format.",
                 "PHONE_NUMBER_EXISTS")):
            if field in changes:
                changes[field] = changes[field].lower()
                if not re.fullmatch(form, changes[field]):
                    raise self.refusal(invalid)
                if self._with(field, changes[field]) not in (None, user):
                    raise self.refusal(taken)
        if changes.get("email", user.get("email")) != user.get("email"):
            changes.setdefault("emailVerified", False)
        if "disableUser" in changes:
            changes["disabled"] = changes.pop("disableUser") or ABSENT
        for member in ("deleteAttribute", "deleteProvider"):
            for name in changes.pop(member, ()):
                if (member, name) not in DELETED_BY:
                    raise self.error(400, f"Invalid value at '{member}'")
                changes[DELETED_BY[member, name]] = ABSENT
        self.update_user(user, **changes)
        shown = ("localId", "email", "emailVerified", "displayName", "photoUrl", "passwordHash")
        return present({"kind": "identitytoolkit#SetAccountInfoResponse",
                        **{name: user.get(name) for name in shown}})
