#include "adapters/oidc/issuer.h"

#include <stdio.h>
#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define ANY_TENANT "any"

/* It has no colon, which separates a tenant from an id. */
#define TENANT_ALPHABET TEXT_ALNUM "-._"

enum { TENANT_MAX = 100 };

static bool check_tenants(const char *const *tenants, struct setting_error *error)
{
    if (tenants[0] == NULL)
        return setting_refuse(error, "tenants", "is empty; list the tenants' ids, or give `any`");

    for (const char *const *tenant = tenants; *tenant != NULL; tenant++) {
        if (!text_only(*tenant, TENANT_ALPHABET) || strlen(*tenant) > TENANT_MAX)
            return setting_refuse(error, "tenants",
                                  "an id has letters, digits and -._ only; list several as [a, b]");
        if (strcasecmp(*tenant, ANY_TENANT) == 0 && tenants[1] != NULL)
            return setting_refuse(error, "tenants", "is either a list of ids or `any`, not both");
    }
    return true;
}

/* Where the issuer has no mark, the first segment of its path stands for the tenant. */
static bool make_template(struct oidc *app, struct setting_error *error)
{
    const char *path = strchr(strstr(app->issuer, "://") + strlen("://"), '/');

    if (strstr(app->issuer, TENANT_MARK) != NULL) {
        buf_puts(&app->issuer_template, app->issuer);
        return true;
    }
    if (path == NULL || path[1] == '\0')
        return setting_refuse(error, "tenants",
                              "needs an issuer with a path, or with " TENANT_MARK " in it");

    buf_add(&app->issuer_template, app->issuer, (size_t)(path + 1 - app->issuer));
    buf_printf(&app->issuer_template, TENANT_MARK "%s", strchrnul(path + 1, '/'));
    return true;
}

bool issuer_configure(struct vendor *vendor, struct setting_error *error)
{
    struct oidc *app = vendor->settings;

    if (app->issuer == NULL)
        return app->tenants == NULL || setting_refuse(error, "tenants", "needs an issuer");
    if (strpbrk(app->issuer, "?#") != NULL)
        return setting_refuse(error, "issuer", "must not hold a query or a fragment");
    if (strstr(app->issuer, "/.well-known/") != NULL)
        return setting_refuse(error, "issuer", "leave out /.well-known/ and what follows it");

    if (strstr(app->issuer, TENANT_MARK) != NULL && app->tenants == NULL)
        return setting_refuse(error, "tenants",
                              "missing; an issuer with " TENANT_MARK " needs the ids of the "
                              "tenants that may log in, or `any`");
    if (strstr(app->issuer, TENANT_MARK) != NULL && vendor->base_url == NULL)
        return setting_refuse(error, "base_url",
                              "missing; an issuer with " TENANT_MARK " does not say where the "
                              "discovery document is");
    return app->tenants == NULL ||
           (check_tenants(app->tenants, error) && make_template(app, error));
}

/* False unless `iss` fits the template, and `tid` agrees with it or is missing. */
static bool read_tenant(const struct oidc *app, const json_t *claims, char tenant[TENANT_MAX + 1])
{
    const char *pattern = buf_text(&app->issuer_template), *mark = strstr(pattern, TENANT_MARK);
    const char *issuer = json_get_text(claims, "iss");
    const json_t *stated = json_object_get(claims, "tid");

    if (mark == NULL || issuer == NULL)
        return false;

    const char *suffix = mark + strlen(TENANT_MARK);
    size_t before = (size_t)(mark - pattern), around = before + strlen(suffix);
    size_t len = strlen(issuer) > around ? strlen(issuer) - around : 0;

    if (len == 0 || len > TENANT_MAX || strncmp(issuer, pattern, before) != 0 ||
        !text_is(issuer + before + len, suffix))
        return false;
    text_copy(tenant, len + 1, issuer + before);
    return text_only(tenant, TENANT_ALPHABET) &&
           (stated == NULL || text_is(json_text(stated), tenant));
}

static bool allows_any(const struct oidc *app)
{
    return app->tenants[0] != NULL && strcasecmp(app->tenants[0], ANY_TENANT) == 0;
}

/* Ids are mostly UUIDs, which consoles show in either case. */
static bool allows(const struct oidc *app, const char *tenant)
{
    for (const char *const *allowed = app->tenants; *allowed != NULL; allowed++) {
        if (strcasecmp(*allowed, tenant) == 0)
            return true;
    }
    return allows_any(app);
}

const char *issuer_expected(const struct oidc *app, const json_t *claims)
{
    char tenant[TENANT_MAX + 1];

    if (app->tenants != NULL && !(read_tenant(app, claims, tenant) && allows(app, tenant)))
        return NULL;

    /* Without a configured issuer, the configured keys alone say whose token it is. */
    return app->issuer != NULL && app->tenants == NULL ? app->issuer : json_get_text(claims, "iss");
}

bool issuer_bars_tenant(const struct oidc *app, const json_t *claims)
{
    char tenant[TENANT_MAX + 1];

    return read_tenant(app, claims, tenant) && !allows(app, tenant);
}

/*
 * The first tenant of a list keeps its ids as they are, so that adding a tenant renames nobody. An
 * id with a colon is the exception, since it could pass for another tenant's.
 */
static char *make_unique(const struct oidc *app, const json_t *claims, const char *id)
{
    char tenant[TENANT_MAX + 1];
    struct buf unique = {0};

    if (id == NULL)
        return NULL;
    if (read_tenant(app, claims, tenant) &&
        (allows_any(app) || strcasecmp(tenant, app->tenants[0]) != 0 || strchr(id, ':') != NULL))
        buf_printf(&unique, "%s:", tenant);
    buf_puts(&unique, id);
    return buf_take(&unique);
}

char *issuer_unique_id(const struct oidc *app, const json_t *claims, const char *name)
{
    return make_unique(app, claims, json_get_text(claims, name));
}

char *issuer_subject(const struct oidc *app, const json_t *id_token, const json_t *claims)
{
    const char *name = app->subject_claim ? app->subject_claim : "sub";
    json_t *id = json_id_text(json_object_get(claims, name));
    char flag[80];

    /* Anyone can claim an address or a number, and would then pass for its owner. */
    snprintf(flag, sizeof(flag), "%s_verified", name);
    const json_t *verified = json_object_get(claims, flag);
    bool is_proven = verified == NULL;

    if (verified != NULL && !json_to_bool(verified, &is_proven))
        is_proven = false;

    char *subject = is_proven ? make_unique(app, id_token, json_text(id)) : NULL;
    json_decref(id);
    return subject;
}
