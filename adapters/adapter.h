/*
 * What a vendor type implements. An adapter only translates: it turns an operation into a request
 * in its vendor's protocol, and the reply into a result. It opens no socket, keeps no state between
 * calls and knows no cache. Its callbacks run on every worker at once. Nothing in this file is
 * particular to one protocol. See docs/adding-a-vendor.md.
 */
#ifndef IDMUX_ADAPTER_H
#define IDMUX_ADAPTER_H

#include "gateway/jose/jwk.h"
#include "gateway/model/fault.h"
#include "gateway/model/query.h"
#include "gateway/model/setting.h"
#include "gateway/model/user.h"

/* Each with the members of struct operation that it is given -> those of struct result it sets. */
enum operation_kind {
    OP_READ,         /* subject -> user. Without it, OP_READ_TOKEN on the user's grant serves. */
    OP_READ_MANY,    /* subjects -> users, leaving out those that do not exist */
    OP_READ_TOKEN,   /* user_token, subject if known -> user */
    OP_LIST,         /* query, limit, a place (see enum paging) -> users, total if known */
    OP_CREATE,       /* subject (may be NULL), body -> user. Never overwrites. */
    OP_UPDATE,       /* subject, body (a merge patch) -> user. Never creates. */
    OP_CREDENTIALS,  /* subject, body -> user, holding the login fields only */
    OP_TOKEN_ISSUE,  /* subject; to bind, user_token and expires_at -> tokens */
    OP_TOKEN_REVOKE, /* subject, and user_token or else `all_tokens` */
    OP_LOGIN,        /* body (the caller's code) -> tokens, and user or subject if known */
    OP_REFRESH,      /* refresh_token; subject, or NULL for the app's own token -> tokens */
    OP_REVOKE,       /* user_token, refresh_token. Ends a grant. */
    /*
     * user_token (a vendor's signed notice of a logout) -> subject or vendor_session or both,
     * notice_id, and in tokens.expires_at the time from which the notice would be refused anyway.
     * A notice that is not genuine is an invalid_request. Anyone can send one, so the adapter's
     * answer() has to deal with it, and gets no `metadata`.
     */
    OP_LOGOUT_NOTICE,
    OP_APP_TOKEN, /* -> tokens, which the other operations then get as `app_token` */
    OP_DISCOVER,  /* -> carry, which the other operations then get as `metadata` */
    OP_PROXY,     /* proxied. The request comes built: add the credentials. */
    OP_PROBE,     /* Tries the credentials harmlessly. Without it, OP_LIST does. */
    OP_KEYS,      /* -> keys, which the other operations then get. It gets no `metadata`. */
    OP_COUNT
};

/*
 * How OP_LIST is told its place. Either way `users` gets an entry for each row that the vendor
 * sent, which may be more or fewer than `limit`. The engine decides where the list ends.
 */
enum paging {
    /*
     * offset -> users, from that row on; more, if anything but the total says that rows follow;
     * rows_early, if the vendor says that its page starts so many rows before the offset.
     */
    PAGING_OFFSET,
    /*
     * page_token (NULL at first) -> users, next_token (NULL on the last page). `limit` is the same
     * for every page of a listing, and a page may be asked for more than once.
     */
    PAGING_TOKEN,
    /* By offset, until that does not work or `use_token` is set; from then on `by_token` is set. */
    PAGING_EITHER,
};

/* The longest page token. It has to fit in a caller's request line, inside the cursor. */
enum { PAGE_TOKEN_MAX = 5000 };

/* What a provider can do, given its settings. The engine refuses the rest before any callback. */
struct capabilities {
    bitset operations; /* comes set to those with a translator */
    bitset filters;
    bitset comparisons;       /* on attributes */
    const char *const *sorts; /* ends with NULL; "attributes" stands for any attribute */
    bitset searched;          /* the fields that `q` looks into */
    bitset writable;          /* by OP_CREATE and OP_UPDATE */
    bitset credentials;       /* by OP_CREDENTIALS, besides the password */
    enum paging paging;
    bitset filters_by_token; /* a listing with one of these filters is paged by token anyway */
    size_t page_size;        /* the most that OP_LIST can be asked for */
    size_t many_size;        /* the same for OP_READ_MANY */
    size_t url_max;          /* the longest URL that the vendor takes; 0 if that is not known */
};

/* A provider as its adapter sees it. */
struct vendor {
    const char *base_url; /* no closing slash; configure() may supply it */
    void *settings;       /* the adapter's own struct */
    struct capabilities capabilities;

    /*
     * Optional, from configure(). These join the fingerprints as settings with SETTING_IDENTITY and
     * SETTING_CACHE_IDENTITY do.
     */
    const char *identity;
    const char *cache_fingerprint;

    /*
     * The defaults for a directory's `login:`: its OpenID issuer, and the claim that holds the
     * directory's id of a user. A directory's configure() may set them.
     */
    const char *login_issuer;
    const char *login_subject_claim;

    /* Optional, from compile(), for what no row in the table of settings declares. */
    const char *token_url;      /* is checked and trusted as a SETTING_URL is */
    const char *const *secrets; /* are scrubbed as a SETTING_SECRET is; ends with NULL */
};

/* The operation's name in logs and metrics. */
const char *operation_name(enum operation_kind kind);

/* What it does, in words that complete "This provider cannot ...". */
const char *operation_description(enum operation_kind kind);

/* A caller's own request for the vendor proxy, and the vendor's reply to it, scrubbed. */
struct proxied {
    const char *method;
    const char *target; /* path and query, after base_url */
    const char *content_type;
    const char *accept;
    const struct buf *body;

    int status;
    struct buf reply_type;
    struct buf reply_body;
    int retry_after;
};

/* All borrowed. Texts are UTF-8; tokens and subjects hold no control character. */
struct operation {
    enum operation_kind kind;
    const struct vendor *vendor;

    const char *subject;
    const char *const *subjects; /* ends with NULL */
    const char *user_token;
    const char *refresh_token;
    const json_t *login_claims; /* for a user's OP_READ_TOKEN and OP_REFRESH; may be NULL */
    bool after_login;           /* this OP_READ_TOKEN completes a login, so the token is new */
    int64_t expires_at;
    bool all_tokens;
    json_t *body;
    const struct query *query;
    int64_t offset;
    bool by_token;
    const char *page_token;
    size_t limit;
    size_t largest_page;    /* the listing has had a page of at least so many rows */
    size_t fixed_page_size; /* as an earlier result of the listing has set it, or 0 */
    struct proxied *proxied;

    const char *app_token;
    const json_t *metadata;
    const struct jwk_set *keys; /* may be NULL; see `needs_keys` */
    bool keys_are_latest;       /* there are no newer ones to be had */

    /* For an operation of several requests: how many went before, and what they left in `carry`. */
    int step;
    json_t *carry;
};

/* Expiries are wall-clock milliseconds, or 0 when the vendor names none. */
struct tokens {
    char *access;
    char *refresh;
    int64_t expires_at;
    int64_t refresh_expires_at;
};

/* Comes zeroed, with `total` at -1. The engine frees whatever is put in. */
struct result {
    struct fault fault;
    const char *message; /* borrowed from the reply: the vendor's words for the fault */
    bool token_rejected; /* with a fault: `app_token` is no good, and a new one may be */
    bool unchanged;      /* with a fault: the adapter has seen that the write changed nothing */
    bool unreadable;     /* with a fault: the reply is garbled or forged, so it refuses no user */

    json_t *user;
    json_t *users; /* with user_unreadable() in place of each record that is no user */
    int64_t total;
    bool more;
    int64_t rows_early;
    size_t fixed_page_size; /* the vendor has used this size in place of the one asked for */
    char *next_token;
    bool use_token;
    bool cut_off; /* with the last page by token: the vendor lists no more, though it may have more
                   */
    /* For OP_READ_MANY: an id that is not in `users` may exist, so the engine reads it by id. */
    bool inconclusive;
    char *subject;
    struct tokens tokens;
    /*
     * From OP_LOGIN or OP_REFRESH: what the vendor tells of the user only along with the tokens. It
     * is kept with the grant until a refresh brings another. May be NULL. The OP_READ_TOKEN that
     * completes a login may replace it.
     */
    json_t *login_claims;
    /*
     * The user is read from `login_claims` alone, so only a refresh can show that the vendor has
     * ended the grant. The engine makes the access token expire when a cached profile would.
     */
    bool claims_only;
    char *vendor_session; /* the vendor's own id for a login, if it has one */
    char *notice_id;
    struct jwk_set *keys;

    /*
     * A signature cannot be verified with the operation's `keys`. The engine gets the latest, and
     * calls the adapter's answer() with them and with `carry`. If those do not help either, the
     * adapter sets this again, along with a fault.
     */
    bool needs_keys;
    bool again; /* build() is called for the next step */
    json_t *carry;
};

/* Each frees the members, and leaves the struct ready for another use. */
void tokens_free(struct tokens *tokens);
void result_free(struct result *result);

struct document;
struct node;

struct adapter {
    const char *type;
    const struct setting *settings;
    size_t settings_size;

    /*
     * Optional, for a type whose settings differ between providers: the adapter for this one, in
     * the document's pool. NULL after reporting why there is none.
     */
    const struct adapter *(*specialize)(const struct adapter *adapter, const char *type,
                                        struct document *document, const struct node *provider);
    /* Optional: as configure() and before it, for a type with a SETTING_NODE. It reports itself. */
    bool (*compile)(const struct adapter *adapter, struct vendor *vendor, struct document *document,
                    const struct node *provider);
    /* Checks the settings as a whole and states the capabilities. Optional with compile(). */
    bool (*configure)(struct vendor *vendor, struct setting_error *error);
    /* Optional: frees what configure() made, also after it failed. */
    void (*release)(void *settings);
    /* Optional: whether the vendor could have such an id. Others are not found, without a call. */
    bool (*could_exist)(const char *subject);
    /*
     * Optional: answers an operation that needs no request, or returns false and leaves `result`
     * alone. Such an answer passes by the queue, the rate limit and the breaker. An operation that
     * has no translator must be added to the capabilities by configure().
     */
    bool (*answer)(const struct operation *op, struct result *result);

    const struct transport *transport; /* see transport.h */
    const void *translators;           /* in that transport's own terms */
};

/* Every adapter; ends with NULL. */
extern const struct adapter *const adapters[];

/* The type of a directory's `login:`. */
extern const struct adapter *const login_adapter;

/* A new list of every vendor type, the described ones included. It ends with NULL. */
const char **adapter_list_types(void);

/* The adapter that serves one of those types. */
const struct adapter *adapter_for_type(const char *type);

#endif
