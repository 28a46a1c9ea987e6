#include "gateway/profiles/invalidate.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/store/keys.h"

/* How far apart the replicas' clocks may be. */
enum { CLOCK_SKEW_MS = 2000 };

struct change {
    const struct provider *provider;
    struct key key;
    unsigned flags;
    enum store_status status;

    struct profile *profile; /* NULL: the user is forgotten */
    generation_t generation;
    struct version version;
    bool conditional;

    stored_fn *done;
    void *arg;
};

bool changes_void_view(const struct record *mark, int64_t fetched_at)
{
    return mark != NULL && mark->written_at + CLOCK_SKEW_MS >= fetched_at;
}

static void finish(void *arg, enum store_status status)
{
    struct change *change = arg;

    if (change->done != NULL)
        change->done(change->arg, change->status != STORE_DONE ? change->status : status);
    config_release(change->provider->config);
    item_release(change->profile);
    mem_free(change);
}

static void on_replaced(void *arg, enum store_status status)
{
    struct change *change = arg;

    if (status == STORE_DONE) {
        memory_supersede(change->key.text, change->profile, change->generation);
        finish(change, status);
    } else {
        store_delete(change->key.text, change->flags | STORE_RETRY, finish, change);
    }
}

static void apply(void *arg, enum store_status marked)
{
    struct change *change = arg;

    change->status = marked;
    if (change->profile == NULL || change->profile->item.expires_at <= clock_wall()) {
        store_delete(change->key.text, change->flags, finish, change);
    } else if (!store_is_shared()) {
        on_replaced(change, STORE_DONE);
    } else {
        profile_store(change->profile, change->key.text, STORE_SHORT_TIMEOUT | STORE_ANNOUNCE,
                      change->conditional ? &change->version : NULL, on_replaced, change);
    }
}

static void apply_unmarked(void *change)
{
    apply(change, STORE_DONE);
}

/*
 * Views in Redis are keyed by token, so they are voided by a mark on their user. It is written
 * first: the news that follows sends every replica back to Redis.
 */
static void start(struct change *change, const char *subject, bool voids_views)
{
    const struct provider *provider = change->provider;
    int64_t longest_view = provider->profile_ttl + provider->timeout + CLOCK_SKEW_MS;
    struct buf data = {0};
    struct key mark;

    config_hold(provider->config);
    key_for(&change->key, KEY_PROFILE, provider, subject);
    if (!voids_views || !store_is_shared() || !provider_can(provider, OP_READ_TOKEN)) {
        loop_defer(apply_unmarked, change);
        return;
    }

    buf_putc(&data, '1');
    store_put(&(struct store_write){key_for(&mark, KEY_INVALIDATED_AT, provider, subject), &data,
                                    clock_wall() + longest_view, change->flags},
              apply, change);
    buf_free(&data);
}

void profile_cache_invalidate(const struct provider *provider, const char *subject, unsigned flags,
                              stored_fn *done, void *arg)
{
    struct change *change = NEW(struct change);

    *change = (struct change){.provider = provider, .flags = flags, .done = done, .arg = arg};
    start(change, subject, true);
}

void changes_replace(const struct provider *provider, const char *subject, struct profile *profile,
                     generation_t generation, const struct version *version, stored_fn *done,
                     void *arg)
{
    struct change *change = NEW(struct change);

    *change = (struct change){
        .provider = provider,
        .flags = STORE_SHORT_TIMEOUT | STORE_RETRY,
        .profile = item_hold(profile),
        .generation = generation,
        .version = version ? *version : (struct version){0},
        .conditional = version != NULL,
        .done = done,
        .arg = arg,
    };
    start(change, subject, profile->refusal != FAULT_NONE);
}
