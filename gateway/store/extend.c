#include "gateway/store/extend.h"

/* A conflict means that someone else has written the record, most often with a late expiry too. */
enum { TRIES_MAX = 5 };

struct extension {
    char *key;
    char *if_absent;
    int64_t expires_at;
    int tries;
    stored_fn *done;
    void *arg;
};

static void finish(struct extension *extension, enum store_status status)
{
    extension->done(extension->arg, status);
    mem_free(extension->key);
    mem_free(extension->if_absent);
    mem_free(extension);
}

static void on_record(void *arg, const struct lookup *lookup);

static void on_stored(void *arg, enum store_status status)
{
    struct extension *extension = arg;

    if (status == STORE_CONFLICT && ++extension->tries < TRIES_MAX)
        store_get(extension->key, 0, on_record, extension);
    else
        finish(extension, status);
}

static void on_record(void *arg, const struct lookup *lookup)
{
    struct extension *extension = arg;
    const struct record *record = lookup->record;
    bool is_needed =
        record ? record->item.expires_at < extension->expires_at : extension->if_absent != NULL;
    struct buf data = {0};

    if (lookup->failed || !is_needed) {
        finish(extension, lookup->failed ? STORE_FAILED : STORE_DONE);
        return;
    }

    if (record != NULL)
        buf_add(&data, record->data, record->len);
    else
        buf_puts(&data, extension->if_absent);
    store_put(
        &(struct store_write){extension->key, &data, extension->expires_at, 0, &lookup->version},
        on_stored, extension);
    buf_free(&data);
}

void store_extend(const char *key, const char *if_absent, int64_t expires_at, stored_fn *done,
                  void *arg)
{
    struct extension *extension = NEW(struct extension);

    *extension = (struct extension){mem_strdup(key), mem_strdup(if_absent), expires_at,
                                    .done = done, .arg = arg};
    store_get(key, 0, on_record, extension);
}
