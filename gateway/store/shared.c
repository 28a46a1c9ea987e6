#include "gateway/store/shared.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/store/backend.h"

/* A name that is given up stays this long, for reads that have already missed the new one. */
enum { RETIREMENT_MS = 10000, VERSION_LIFE_MS = TOMBSTONE_MS - 10000 };

struct reading {
    struct config *config;
    enum patience patience;
    size_t pending;
    struct lookup lookup;
    struct name_reading {
        struct reading *reading;
        struct version version;
    } names[KEYRING_MAX], *source; /* of the newest record */
    lookup_fn *done;
    void *arg;
    char key[];
};

struct writing {
    struct config *config;
    size_t pending;
    enum store_status status;
    bool retires_others;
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
                     enum patience patience, redis_fn *done, void *arg)
{
    char name[REDIS_NAME_SIZE];
    struct buf value = {0};
    struct command command;

    backend_name(name, config, index, key);
    record_seal(record, &config->keyring, key, &value);

    if (version != NULL && version->present) {
        backend_start_guarded(&command, "SET", name, version->ending, version->len);
    } else {
        command_start(&command, "SET");
        command_add_text(&command, name);
    }
    command_add(&command, value.data, value.len);
    command_add_text(&command, "PX");
    command_add_int(&command, MAX(record->item.expires_at - clock_wall(), 1));
    if (version != NULL && !version->present)
        command_add_text(&command, "NX");

    redis_send(backend_redis(), name, &command, patience, done, arg);
    buf_free(&value);
}

static void retire(const struct config *config, size_t index, const char *key,
                   const struct version *version)
{
    char name[REDIS_NAME_SIZE];
    struct command command;

    backend_name(name, config, index, key);
    if (version != NULL) {
        backend_start_guarded(&command, "PEXPIRE", name, version->ending, version->len);
    } else {
        command_start(&command, "PEXPIRE");
        command_add_text(&command, name);
    }
    command_add_int(&command, RETIREMENT_MS);
    redis_send(backend_redis(), name, &command, PATIENT, NULL, NULL);
}

static void reading_free(struct reading *reading)
{
    item_release(reading->lookup.record);
    config_release(reading->config);
    mem_free(reading);
}

static void on_copied(void *arg, const redisReply *reply, const char *error)
{
    struct reading *reading = arg;

    if (reply != NULL && reply->type == REDIS_REPLY_STATUS)
        retire(reading->config, (size_t)(reading->source - reading->names), reading->key,
               &reading->source->version);
    reading_free(reading);
}

static void finish_reading(struct reading *reading)
{
    struct lookup *lookup = &reading->lookup;

    /* The name that did not answer may hold something newer. */
    if (lookup->failed) {
        item_release(lookup->record);
        lookup->record = NULL;
    } else {
        lookup->version = reading->names[0].version;
    }

    /* Sent before the callback's own writes, which thus come out on top. */
    bool moves = lookup->record != NULL && lookup->record->len > 0 && !lookup->version.present &&
                 reading->patience == PATIENT;
    if (moves)
        send_set(reading->config, 0, reading->key, lookup->record, &lookup->version, PATIENT,
                 on_copied, reading);

    reading->done(reading->arg, lookup);
    if (!moves)
        reading_free(reading);
}

static void consider(struct name_reading *name, const redisReply *reply)
{
    struct reading *reading = name->reading;
    struct record *newest = reading->lookup.record;
    struct record *record =
        record_open(&reading->config->keyring, reading->key, reply->str, reply->len);

    name->version.present = true;
    name->version.len = MIN(reply->len, sizeof(name->version.ending));
    memcpy(name->version.ending, reply->str + reply->len - name->version.len, name->version.len);

    if (record == NULL) {
        log_event(LOG_WARN, "a value in Redis was altered, moved or sealed with an unknown key; "
                            "it is ignored");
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
    struct name_reading *name = arg;
    struct reading *reading = name->reading;

    if (reply == NULL)
        reading->lookup.failed = true;
    else if (reply->type == REDIS_REPLY_STRING)
        consider(name, reply);

    if (--reading->pending == 0)
        finish_reading(reading);
}

void shared_get(const char *key, enum patience patience, lookup_fn *done, void *arg)
{
    struct reading *reading = new_with_key(sizeof(*reading), offsetof(struct reading, key), key);
    char name[REDIS_NAME_SIZE];
    struct command command;

    reading->config = config_hold(backend_config());
    reading->patience = patience;
    reading->pending = reading->config->keyring.count;
    reading->done = done;
    reading->arg = arg;

    for (size_t i = 0; i < reading->config->keyring.count; i++) {
        reading->names[i].reading = reading;
        reading->names[i].version.seen_at = clock_steady();
        backend_name(name, reading->config, i, key);
        command_start(&command, "GET");
        command_add_text(&command, name);
        redis_send(backend_redis(), name, &command, patience, on_value, &reading->names[i]);
    }
}

static void finish_writing(void *arg)
{
    struct writing *writing = arg;

    if (writing->status == STORE_DONE && writing->retires_others) {
        for (size_t i = 1; i < writing->config->keyring.count; i++)
            retire(writing->config, i, writing->key, NULL);
    }
    writing->done(writing->arg, writing->status);
    config_release(writing->config);
    mem_free(writing);
}

static void on_set(void *arg, const redisReply *reply, const char *error)
{
    struct writing *writing = arg;

    if (reply == NULL)
        writing->status = STORE_FAILED;
    else if (reply->type == REDIS_REPLY_NIL && writing->status == STORE_DONE)
        writing->status = STORE_CONFLICT;

    if (--writing->pending == 0)
        finish_writing(writing);
}

void shared_put(const char *key, const struct record *record, const struct version *version,
                enum patience patience, stored_fn *done, void *arg)
{
    struct writing *writing = new_with_key(sizeof(*writing), offsetof(struct writing, key), key);

    writing->config = config_hold(backend_config());
    writing->done = done;
    writing->arg = arg;

    if (version != NULL &&
        (version->seen_at == 0 || clock_steady() - version->seen_at > VERSION_LIFE_MS)) {
        writing->status = version->seen_at == 0 ? STORE_FAILED : STORE_CONFLICT;
        loop_defer(finish_writing, writing);
        return;
    }

    /* A conditional write knows nothing of the other names; one may hold a newer tombstone. */
    writing->retires_others = record->len > 0 && version == NULL;
    writing->pending = record->len > 0 ? 1 : writing->config->keyring.count;
    for (size_t i = 0; i < writing->pending; i++)
        send_set(writing->config, i, key, record, i == 0 ? version : NULL, patience, on_set,
                 writing);
}
