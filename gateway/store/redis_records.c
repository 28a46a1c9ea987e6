#include "gateway/store/redis_records.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/store/context.h"
#include "gateway/store/scripts.h"

/* A superseded name is kept this long, for reads that have already found the new name empty. */
enum { OLD_NAME_TTL_MS = 10000 };

/* An older version is refused, because a tombstone may have been written and expired since. */
enum { VERSION_MAX_AGE_MS = TOMBSTONE_MS - 10000 };

struct record_read {
    struct config *config;
    enum timeout_kind timeout_kind;
    bool from_primary; /* the replies cannot have come from a replica */
    size_t pending;
    struct lookup lookup;
    struct name_read {
        struct record_read *reading;
        struct version version;
    } names[KEYRING_MAX], *source; /* of the newest record */
    lookup_fn *done;
    void *arg;
    char key[];
};

struct record_write {
    struct config *config;
    struct record *record;
    enum timeout_kind timeout_kind;
    size_t pending;
    enum store_status status;
    bool expires_other_names;
    struct name_write {
        struct record_write *writing;
    } names[KEYRING_MAX];
    stored_fn *done;
    void *arg;
    char key[];
};

static void *new_with_key(size_t size, size_t key_offset, const char *key)
{
    size_t key_size = strlen(key) + 1;
    char *object = mem_calloc(1, size + key_size);

    memcpy(object + key_offset, key, key_size);
    return object;
}

static void send_set(const struct config *config, size_t index, const char *key,
                     const struct record *record, const struct version *version,
                     enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    char name[REDIS_NAME_SIZE];
    struct buf value = {0};
    struct command command;

    store_redis_name(name, config, index, key);
    record_seal(record, &config->keyring, key, &value);

    if (version != NULL && version->present) {
        script_start(&command, script_compare_and_set, name);
        command_add(&command, version->ending, version->len);
        command_add(&command, value.data, value.len);
    } else {
        command_start(&command, "SET");
        command_add_text(&command, name);
        command_add(&command, value.data, value.len);
        command_add_text(&command, "PX");
    }
    command_add_int(&command, MAX(record->item.expires_at - clock_wall(), 1));
    if (version != NULL && !version->present)
        command_add_text(&command, "NX");

    redis_send(store_redis(), name, &command, timeout_kind, done, arg);
    buf_free(&value);
}

static void expire_old_name(const struct config *config, size_t index, const char *key,
                            const struct version *version)
{
    char name[REDIS_NAME_SIZE];
    struct command command;

    store_redis_name(name, config, index, key);
    if (version != NULL) {
        script_start(&command, script_compare_and_pexpire, name);
        command_add(&command, version->ending, version->len);
    } else {
        command_start(&command, "PEXPIRE");
        command_add_text(&command, name);
    }
    command_add_int(&command, OLD_NAME_TTL_MS);
    redis_send(store_redis(), name, &command, TIMEOUT_LONG, NULL, NULL);
}

static void set_version(struct version *version, const redisReply *value)
{
    version->present = true;
    version->len = MIN(value->len, sizeof(version->ending));
    memcpy(version->ending, value->str + value->len - version->len, version->len);
}

static void reading_free(struct record_read *reading)
{
    item_release(reading->lookup.record);
    config_release(reading->config);
    mem_free(reading);
}

static void on_copied(void *arg, const redisReply *reply, const char *error)
{
    struct record_read *reading = arg;

    if (reply != NULL && reply->type == REDIS_REPLY_STATUS)
        expire_old_name(reading->config, (size_t)(reading->source - reading->names), reading->key,
                        &reading->source->version);
    reading_free(reading);
}

static void read_names(struct record_read *reading);

static void finish_reading(struct record_read *reading)
{
    struct lookup *lookup = &reading->lookup;

    /* A missing record logs a user out, so read it again with a script that only a primary runs. */
    if (reading->timeout_kind == TIMEOUT_LONG && !reading->from_primary && !lookup->failed &&
        (lookup->record == NULL || lookup->record->len == 0) &&
        reading->config->redis->mode != REDIS_CLUSTER) {
        item_release(lookup->record);
        lookup->record = NULL;
        reading->from_primary = true;
        read_names(reading);
        return;
    }

    /* The name that did not answer may hold something newer. */
    if (lookup->failed) {
        item_release(lookup->record);
        lookup->record = NULL;
    } else {
        lookup->version = reading->names[0].version;
        lookup->version.newest = lookup->record ? lookup->record->written_at : 0;
    }

    /* The copy is sent first, so that any write by the callback overwrites it. */
    bool migrates = lookup->record != NULL && lookup->record->len > 0 && !lookup->version.present &&
                    reading->timeout_kind == TIMEOUT_LONG;
    if (migrates)
        send_set(reading->config, 0, reading->key, lookup->record, &lookup->version, TIMEOUT_LONG,
                 on_copied, reading);

    reading->done(reading->arg, lookup);
    if (!migrates)
        reading_free(reading);
}

static void keep_if_newest(struct name_read *name, const redisReply *reply)
{
    struct record_read *reading = name->reading;
    struct record *newest = reading->lookup.record;
    struct record *record =
        record_open(&reading->config->keyring, reading->key, reply->str, reply->len);

    set_version(&name->version, reply);
    if (record == NULL) {
        if (!reading->from_primary) /* the first pass has logged it otherwise */
            log_event(LOG_WARN, "a value in Redis was altered, moved or encrypted with an "
                                "unknown key; it is ignored");
    } else if (record->item.expires_at <= clock_wall() ||
               (newest != NULL && newest->written_at > record->written_at) ||
               (newest != NULL && newest->written_at == record->written_at &&
                reading->source < name)) {
        item_release(record);
    } else {
        item_release(newest);
        reading->lookup.record = record;
        reading->source = name;
    }
}

static void on_value(void *arg, const redisReply *reply, const char *error)
{
    struct name_read *name = arg;
    struct record_read *reading = name->reading;

    if (reply != NULL && reply->type == REDIS_REPLY_STRING)
        keep_if_newest(name, reply);
    else if (reply == NULL || reply->type != REDIS_REPLY_NIL)
        reading->lookup.failed = true;

    if (--reading->pending == 0)
        finish_reading(reading);
}

static void read_names(struct record_read *reading)
{
    char name[REDIS_NAME_SIZE];
    struct command command;

    reading->pending = reading->config->keyring.count;
    for (size_t i = 0; i < reading->config->keyring.count; i++) {
        reading->names[i] = (struct name_read){reading, {.seen_at = clock_steady()}};
        store_redis_name(name, reading->config, i, reading->key);
        if (reading->from_primary) {
            script_start(&command, script_get_from_primary, name);
        } else {
            command_start(&command, "GET");
            command_add_text(&command, name);
        }
        redis_send(store_redis(), name, &command, reading->timeout_kind, on_value,
                   &reading->names[i]);
    }
}

void redis_record_get(const char *key, enum timeout_kind timeout_kind, lookup_fn *done, void *arg)
{
    struct record_read *reading =
        new_with_key(sizeof(*reading), offsetof(struct record_read, key), key);

    reading->config = config_hold(store_config());
    reading->timeout_kind = timeout_kind;
    reading->done = done;
    reading->arg = arg;
    read_names(reading);
}

static void finish_writing(void *arg)
{
    struct record_write *writing = arg;

    if (writing->status == STORE_DONE && writing->expires_other_names) {
        for (size_t i = 1; i < writing->config->keyring.count; i++)
            expire_old_name(writing->config, i, writing->key, NULL);
    }
    writing->done(writing->arg, writing->status);
    item_release(writing->record);
    config_release(writing->config);
    mem_free(writing);
}

static void finish_step(struct record_write *writing, const redisReply *reply)
{
    if (reply == NULL)
        writing->status = STORE_FAILED;
    if (--writing->pending == 0)
        finish_writing(writing);
}

static void on_set(void *arg, const redisReply *reply, const char *error)
{
    struct record_write *writing = arg;

    if (reply != NULL && reply->type == REDIS_REPLY_NIL && writing->status == STORE_DONE)
        writing->status = STORE_CONFLICT;
    finish_step(writing, reply);
}

/* A conflict is ignored here: a value that has changed meanwhile is newer than this write. */
static void on_other_replaced(void *writing, const redisReply *reply, const char *error)
{
    finish_step(writing, reply);
}

/*
 * A replica with a faster clock may have dated an earlier record after this one. Reads would prefer
 * that record, so it is overwritten.
 */
static void on_other_value(void *arg, const redisReply *reply, const char *error)
{
    struct name_write *name = arg;
    struct record_write *writing = name->writing;
    struct record *other = NULL;
    struct version version = {0};

    if (reply != NULL && reply->type == REDIS_REPLY_STRING)
        other = record_open(&writing->config->keyring, writing->key, reply->str, reply->len);

    if (other != NULL && other->written_at >= writing->record->written_at &&
        writing->status == STORE_DONE) {
        set_version(&version, reply);
        writing->pending++;
        send_set(writing->config, (size_t)(name - writing->names), writing->key, writing->record,
                 &version, writing->timeout_kind, on_other_replaced, writing);
    }
    item_release(other);
    finish_step(writing, reply);
}

static void read_other_names(struct record_write *writing)
{
    char name[REDIS_NAME_SIZE];
    struct command command;

    for (size_t i = 1; i < writing->config->keyring.count; i++) {
        writing->names[i].writing = writing;
        writing->pending++;
        store_redis_name(name, writing->config, i, writing->key);
        command_start(&command, "GET");
        command_add_text(&command, name);
        redis_send(store_redis(), name, &command, writing->timeout_kind, on_other_value,
                   &writing->names[i]);
    }
}

/* Returns the record, held, or a copy that is dated after the newest one that `version` saw. */
static struct record *dated_after(struct record *record, const struct version *version)
{
    if (version == NULL || version->newest < record->written_at)
        return item_hold(record);

    struct record *copy = record_new(record->data, record->len, record->item.expires_at);
    copy->written_at = version->newest + 1;
    return copy;
}

void redis_record_put(const char *key, struct record *record, const struct version *version,
                      enum timeout_kind timeout_kind, stored_fn *done, void *arg)
{
    struct record_write *writing =
        new_with_key(sizeof(*writing), offsetof(struct record_write, key), key);

    writing->config = config_hold(store_config());
    writing->record = dated_after(record, version);
    writing->timeout_kind = timeout_kind;
    writing->done = done;
    writing->arg = arg;

    if (version != NULL &&
        (version->seen_at == 0 || clock_steady() - version->seen_at > VERSION_MAX_AGE_MS)) {
        writing->status = version->seen_at == 0 ? STORE_FAILED : STORE_CONFLICT;
        loop_defer(finish_writing, writing);
        return;
    }

    /* A conditional write leaves the other names alone, since one may hold a newer tombstone. */
    writing->expires_other_names = record->len > 0 && version == NULL;
    writing->pending = record->len > 0 ? 1 : writing->config->keyring.count;
    for (size_t i = 0; i < writing->pending; i++)
        send_set(writing->config, i, key, writing->record, i == 0 ? version : NULL, timeout_kind,
                 on_set, writing);
    if (writing->expires_other_names)
        read_other_names(writing);
}
