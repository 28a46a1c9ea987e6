/*
 * The configuration: read and checked whole, then never changed. A reload makes a new one, and
 * the old one lives until the last piece of work that began under it has let it go.
 */
#ifndef IDMUX_CONFIG_CONFIG_H
#define IDMUX_CONFIG_CONFIG_H

#include <stdatomic.h>

#include "adapters/adapter.h"
#include "gateway/base/keyring.h"
#include "gateway/base/rate.h"
#include "gateway/redis/options.h"
#include "gateway/settings/document.h"

enum { CALLER_KEY_MIN = 32, CALLER_KEY_MAX = 512, PROVIDERS_MAX = 64, WORKERS_MAX = 256 };

enum scope {
    SCOPE_READ,
    SCOPE_LIST,
    SCOPE_WRITE,
    SCOPE_CREDENTIALS,
    SCOPE_SESSIONS,
    SCOPE_SESSIONS_MANAGE,
    SCOPE_PROXY,
    SCOPE_ADMIN,
    SCOPE_COUNT
};

/* By enum scope; ends with NULL. */
extern const char *const scope_names[];

enum contact { CONTACT_EMAIL, CONTACT_PHONE_NUMBER };

struct provider {
    struct config *config;
    const char *name; /* a metrics label, so equal names are one pointer across reloads */
    size_t index;     /* that of a `login:` is PROVIDERS_MAX more than its directory's */
    const struct adapter *adapter;
    struct vendor vendor;

    /*
     * Where logins, their refreshes and their revocations go: this provider itself, or the OpenID
     * provider under its `login:`, if it is a directory with no logins of its own. That one is
     * named NAME/login and has its own breaker and queue, but everything is stored under the
     * directory.
     */
    struct provider *login;

    X509_STORE *trust; /* the authorities in ca_file, or else the system's; NULL if never needed */
    bool allow_http;
    int64_t timeout;
    int64_t profile_ttl;
    int64_t session_ttl;
    bool one_grant_per_user;
    bitset trusted_contacts; /* of enum contact: verified, whatever the vendor says */
    struct rate rate_limit;
    int64_t max_in_flight;
    int64_t max_reply;
    const char **proxy_paths; /* may be NULL */
    const char **secrets;     /* ends with NULL */

    /*
     * Fingerprints of the settings that identify the vendor's app. Stored sessions and grants count
     * only while `app` matches, and cached profiles only while `cache_fingerprint` does.
     */
    uint64_t app;
    uint64_t cache_fingerprint;
};

struct caller {
    const char *name; /* a metrics label too */
    uint8_t (*key_digests)[DIGEST_SIZE];
    size_t key_count;
    bitset scopes;
    bitset fields;
    uint64_t providers; /* a bit for each index */
    struct rate rate_limit;
};

struct limits {
    int64_t connections;
    int64_t requests;
    int64_t body;
    int64_t buffers;
    int64_t request_timeout;
    int64_t idle_timeout;
    int64_t shutdown_timeout;
};

struct config {
    _Atomic size_t refs;
    unsigned serial; /* how many configurations were in force before this one */
    struct pool pool;
    struct watched_file *files;

    struct endpoint listen;
    int64_t workers;
    SSL_CTX *tls;             /* NULL: plain HTTP */
    X509_STORE *system_trust; /* NULL if nothing needs it */
    struct limits limits;

    struct {
        bool access;
        int level; /* enum log_level */
    } log;

    struct {
        int64_t profile_ttl;
        int64_t not_found_ttl;
        int64_t stale_if_error;
        int64_t session_grace;
        int64_t memory;
        int64_t local_store;
    } cache;

    struct redis_options *redis; /* NULL: the store is in the process */
    struct keyring keyring;      /* without encryption_keys, one key that lasts for the process */

    struct caller *callers;
    size_t caller_count;
    struct provider *providers;
    size_t provider_count;
};

/* A held configuration; or NULL, with a line in `errors` for each thing that is wrong. */
struct config *config_load(const char *path, struct buf *errors);

/* The same from text in memory; `path` names it and anchors its relative paths. */
struct config *config_parse(const char *path, const char *text, size_t len, struct buf *errors);

struct config *config_hold(struct config *config);
void config_release(struct config *config);

/* NULL if there is none of that name. */
const struct provider *config_provider(const struct config *config, const char *name, size_t len);

static inline bool provider_has_separate_login(const struct provider *provider)
{
    return provider->login != provider;
}

static inline bool provider_can(const struct provider *provider, enum operation_kind kind)
{
    return (provider->vendor.capabilities.operations & BIT(kind)) != 0;
}

#endif
