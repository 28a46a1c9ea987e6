#include "adapters/oidc/login_claims.h"

#include "adapters/oidc/claims.h"
#include "gateway/base/text.h"

/*
 * These describe a token or an act of logging in, not the user, and many change with each refresh.
 * Most are registered, and the rest are in wide use.
 */
static const char *const token_claims[] = {
    "aud",        "azp",      "exp",       "nbf",       "iat",           "jti",
    "sid",        "nonce",    "at_hash",   "c_hash",    "s_hash",        "rt_hash",
    "cnf",        "acr",      "amr",       "auth_time", "session_state", "typ",
    "ver",        "idp",      "aio",       "rh",        "uti",           "token_use",
    "origin_jti", "event_id", "client_id", "scope",     "_claim_names",  "_claim_sources",
    NULL,
};

json_t *login_claims_id_token(const json_t *kept)
{
    return json_object_get(kept, "id_token");
}

bool login_claims_userinfo_refused(const json_t *kept)
{
    return json_is_true(json_object_get(kept, "userinfo_refused"));
}

static bool is_present(const json_t *value)
{
    return value != NULL && !json_is_null(value) && !text_is(json_text(value), "");
}

/*
 * Keeps a contact and its flag together across a refresh. Returns the fields that the older token
 * may no longer fill.
 */
static bitset reconcile_refreshed_contact(const char *const *map, json_t *claims,
                                          const json_t *older, const struct contact_fields *fields)
{
    bool has_contact = false, changed = false, verified;
    const char *name;
    json_t *value;
    void *next;

    json_object_foreach (claims, name, value) {
        if (claims_fields_of(map, name) & BIT(fields->contact)) {
            has_contact = true;
            changed |= !json_equal(value, json_object_get(older, name));
        }
    }

    /* A flag that comes alone does not vouch for the contact of another token. */
    json_object_foreach_safe (claims, next, name, value) {
        if (!has_contact && claims_fields_of(map, name) == BIT(fields->verified) &&
            json_to_bool(value, &verified) && verified)
            json_object_del(claims, name);
    }
    return changed ? BIT(fields->contact) | BIT(fields->verified) : 0;
}

/*
 * A refreshed ID token may be thinner than the first, so names, contacts and the like carry over.
 * Groups and attributes do not: they may give access, and a provider that has taken away the last
 * of a user's groups or roles leaves out the claim.
 */
static void carry_over(const char *const *map, json_t *claims, json_t *older)
{
    bitset barred = BIT(FIELD_GROUPS);
    const char *name;
    json_t *value;

    for (size_t i = 0; i < CONTACT_KINDS; i++)
        barred |= reconcile_refreshed_contact(map, claims, older, &contact_fields[i]);

    json_object_foreach (older, name, value) {
        bitset fields = claims_fields_of(map, name);

        if (fields != 0 && !(fields & barred) && json_object_get(claims, name) == NULL)
            json_object_set_new(claims, name, json_deep_copy(value));
    }
}

json_t *login_claims_new(const char *const *map, json_t *claims, const json_t *kept)
{
    json_t *fresh = json_is_object(kept) ? json_deep_copy(kept) : json_object();
    json_t *own = json_copy(claims);

    for (const char *const *name = token_claims; *name != NULL; name++) {
        if (claims_fields_of(map, *name) == 0)
            json_object_del(own, *name);
    }
    carry_over(map, own, login_claims_id_token(kept));
    json_object_set_new(fresh, "id_token", own);
    return fresh;
}

json_t *login_claims_note_userinfo(const json_t *kept, const json_t *userinfo)
{
    json_t *noted = json_deep_copy(kept), *value;
    const char *name;

    if (userinfo == NULL) {
        json_object_set_new(noted, "userinfo_refused", json_true());
        return noted;
    }

    json_t *names = json_array();
    json_object_foreach (login_claims_id_token(kept), name, value) {
        if (is_present(json_object_get(userinfo, name)))
            json_array_append_new(names, json_string(name));
    }
    json_object_set_new(noted, "in_userinfo", names);
    return noted;
}

/* What userinfo has emptied or no longer holds was taken from the user, and must not come back. */
json_t *login_claims_beside(const json_t *kept, const json_t *userinfo)
{
    json_t *claims = json_deep_copy(login_claims_id_token(kept)), *value;
    const char *name;
    size_t i;

    json_array_foreach (json_object_get(kept, "in_userinfo"), i, value) {
        name = json_text(value);
        if (name != NULL && !is_present(json_object_get(userinfo, name)))
            json_object_del(claims, name);
    }
    json_object_foreach ((json_t *)userinfo, name, value) {
        if (json_is_array(value) && json_array_size(value) == 0)
            json_object_del(claims, name);
    }
    return claims;
}
