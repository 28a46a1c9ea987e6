#include "gateway/store/invalidation.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/cache/memory.h"
#include "gateway/store/context.h"
#include "gateway/store/replicas.h"

/*
 * A message starts with its kind (1 byte) and its sender (8). An invalidation goes on with a sealed
 * key. A heartbeat goes on with its number (8), its time (8) and the sender's stored format (1);
 * those of format 1 end before that byte.
 */
enum { KIND_HEARTBEAT = 'b', KIND_DROP = 'd', HEADER_SIZE = 9 };
enum { FORMAT_AT = HEADER_SIZE + 16, HEARTBEAT_SIZE = FORMAT_AT + 1 };

enum { HEARTBEAT_PERIOD_MS = 150, TRUST_MS = 950 };

/* Replicas of different versions must agree on this text. */
#define SEAL_CONTEXT "news"

static uint64_t replica_id;
static _Atomic int64_t current_until = INT64_MAX; /* steady clock */

/* Only the main thread uses these. */
static struct event *ticker;
static uint64_t last_sent, last_received;
static bool heartbeat_in_flight, overdue;

struct publication {
    stored_fn *done;
    void *arg;
};

static void start_message(struct buf *message, char kind)
{
    buf_putc(message, kind);
    buf_put_be64(message, replica_id);
}

/* Frees `message`. */
static void publish(struct buf *message, enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    char channel[REDIS_NAME_SIZE];
    struct command command;

    command_start(&command, "PUBLISH");
    command_add_text(&command, store_redis_channel(channel, store_config()->redis));
    command_add(&command, message->data, message->len);
    redis_send(store_redis(), channel, &command, timeout_kind, done, arg);
    buf_free(message);
}

static void on_heartbeat_sent(void *arg, const redisReply *reply, const char *error)
{
    heartbeat_in_flight = false;
}

static void send_heartbeat(void)
{
    struct buf message = {0};

    start_message(&message, KIND_HEARTBEAT);
    buf_put_be64(&message, ++last_sent);
    buf_put_be64(&message, (uint64_t)clock_steady());
    buf_putc(&message, STORED_FORMAT);
    heartbeat_in_flight = true;
    publish(&message, TIMEOUT_LONG, on_heartbeat_sent, NULL);
}

/* Returns invalidation_is_current(), and logs a warning when that turns false. */
static bool check_current(void)
{
    bool current = invalidation_is_current();

    if (!current && last_received > 0 && !overdue) {
        overdue = true;
        log_event(LOG_WARN,
                  "the heartbeat through Redis is overdue: Redis is away, or this host is "
                  "overloaded; sessions in memory are not trusted meanwhile");
    }
    return current;
}

static void receive_heartbeat(uint64_t number, int64_t sent_at)
{
    /* Heartbeats are not authenticated, so ignore one that is replayed or not yet sent. */
    if (number <= last_received || number > last_sent || sent_at > clock_steady())
        return;

    if (!check_current() || number != last_received + 1)
        memory_drop_all();
    if (overdue)
        log_event(LOG_INFO, "the heartbeat through Redis is back; the memory tier was emptied");

    overdue = false;
    last_received = number;
    current_until = sent_at + TRUST_MS;
    replicas_heard_own_heartbeat();
}

static void receive_drop(const char *sealed, size_t len)
{
    struct buf key = {0};

    /* A message that cannot be decrypted still means that some key has changed. */
    if (keyring_open(&store_config()->keyring, SEAL_CONTEXT, sealed, len, &key))
        memory_drop(buf_text(&key));
    else
        memory_drop_all();
    buf_free(&key);
}

static void on_message(const char *message, size_t len)
{
    bool own = len >= HEADER_SIZE && read_be64(message + 1) == replica_id;

    if (own && message[0] == KIND_HEARTBEAT && len == HEARTBEAT_SIZE)
        receive_heartbeat(read_be64(message + HEADER_SIZE),
                          (int64_t)read_be64(message + HEADER_SIZE + 8));
    else if (!own && len >= FORMAT_AT && message[0] == KIND_HEARTBEAT)
        replicas_heard_other_heartbeat(len > FORMAT_AT ? (unsigned char)message[FORMAT_AT] : 1);
    else if (!own && len >= HEADER_SIZE && message[0] == KIND_DROP)
        receive_drop(message + HEADER_SIZE, len - HEADER_SIZE);
}

static void on_lost(void)
{
    current_until = 0;
}

static void on_subscribed(void)
{
    on_lost();
    if (ticker != NULL)
        send_heartbeat();
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    static const struct subscription_callbacks callbacks = {on_subscribed, on_lost, on_message};
    char channel[REDIS_NAME_SIZE];

    if (!check_current())
        redis_resubscribe(store_redis());
    redis_subscribe(store_redis(), store_redis_channel(channel, store_config()->redis), &callbacks);
    if (!heartbeat_in_flight)
        send_heartbeat();
}

void invalidation_start(void)
{
    if (store_redis() == NULL)
        return;

    random_bytes(&replica_id, sizeof(replica_id));
    replicas_start_listening();
    on_lost();
    ticker = loop_ticker(HEARTBEAT_PERIOD_MS, on_tick, NULL);
    on_tick(-1, 0, NULL);
}

void invalidation_stop(void)
{
    if (ticker != NULL)
        event_free(ticker);
    ticker = NULL;
}

bool invalidation_is_current(void)
{
    int64_t until = current_until;

    return until == INT64_MAX || clock_steady() < until;
}

static void on_published(void *arg, const redisReply *reply, const char *error)
{
    struct publication *publication = arg;

    publication->done(publication->arg, reply ? STORE_DONE : STORE_FAILED);
    mem_free(publication);
}

void invalidation_publish(const char *key, enum timeout_kind timeout_kind, stored_fn *done,
                          void *arg)
{
    struct publication *publication = NEW(struct publication);
    struct buf message = {0};

    *publication = (struct publication){done, arg};
    start_message(&message, KIND_DROP);
    keyring_seal(&store_config()->keyring, SEAL_CONTEXT, key, strlen(key), &message);
    publish(&message, timeout_kind, on_published, publication);
}
