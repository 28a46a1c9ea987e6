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
enum { KIND_BEAT = 'b', KIND_DROP = 'd', HEADER_SIZE = 9 };
enum { FORMAT_AT = HEADER_SIZE + 16, BEAT_SIZE = FORMAT_AT + 1 };

enum { BEAT_PERIOD_MS = 150, TRUST_MS = 950 };

#define SEAL_CONTEXT "news"

static uint64_t self;
static _Atomic int64_t current_until = INT64_MAX; /* steady clock */

/* The main thread's. */
static struct event *ticker;
static uint64_t last_sent, last_heard;
static bool beat_under_way, lapsed;

struct publication {
    stored_fn *done;
    void *arg;
};

static void start_message(struct buf *message, char kind)
{
    buf_putc(message, kind);
    buf_put_be64(message, self);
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

static void on_beat_sent(void *arg, const redisReply *reply, const char *error)
{
    beat_under_way = false;
}

static void send_beat(void)
{
    struct buf message = {0};

    start_message(&message, KIND_BEAT);
    buf_put_be64(&message, ++last_sent);
    buf_put_be64(&message, (uint64_t)clock_steady());
    buf_putc(&message, STORED_FORMAT);
    beat_under_way = true;
    publish(&message, TIMEOUT_LONG, on_beat_sent, NULL);
}

/* invalidation_is_current(), and a line in the log when that ceases to be so. */
static bool check_current(void)
{
    bool current = invalidation_is_current();

    if (!current && last_heard > 0 && !lapsed) {
        lapsed = true;
        log_event(LOG_WARN,
                  "the heartbeat through Redis is overdue: Redis is away, or this host is "
                  "overloaded; sessions in memory are not trusted meanwhile");
    }
    return current;
}

static void hear_beat(uint64_t number, int64_t sent_at)
{
    /* Anyone who can publish could send these; an old or a future one must prove nothing. */
    if (number <= last_heard || number > last_sent || sent_at > clock_steady())
        return;

    if (!check_current() || number != last_heard + 1)
        memory_drop_all();
    if (lapsed)
        log_event(LOG_INFO, "in touch with Redis again; the memory tier starts afresh");

    lapsed = false;
    last_heard = number;
    current_until = sent_at + TRUST_MS;
    replicas_heard_own_heartbeat();
}

static void hear_drop(const char *sealed, size_t len)
{
    struct buf key = {0};

    /* One that cannot be opened still says that something has changed. */
    if (keyring_open(&store_config()->keyring, SEAL_CONTEXT, sealed, len, &key))
        memory_drop(buf_text(&key));
    else
        memory_drop_all();
    buf_free(&key);
}

static void on_heard(const char *message, size_t len)
{
    bool own = len >= HEADER_SIZE && read_be64(message + 1) == self;

    if (own && message[0] == KIND_BEAT && len == BEAT_SIZE)
        hear_beat(read_be64(message + HEADER_SIZE), (int64_t)read_be64(message + HEADER_SIZE + 8));
    else if (!own && len >= FORMAT_AT && message[0] == KIND_BEAT)
        replicas_heard_other_heartbeat(len > FORMAT_AT ? (unsigned char)message[FORMAT_AT] : 1);
    else if (!own && len >= HEADER_SIZE && message[0] == KIND_DROP)
        hear_drop(message + HEADER_SIZE, len - HEADER_SIZE);
}

static void on_lost(void)
{
    current_until = 0;
}

static void on_subscribed(void)
{
    on_lost();
    if (ticker != NULL)
        send_beat();
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    static const struct listener listener = {on_subscribed, on_lost, on_heard};
    char channel[REDIS_NAME_SIZE];

    if (!check_current())
        redis_listen_afresh(store_redis());
    redis_listen(store_redis(), store_redis_channel(channel, store_config()->redis), &listener);
    if (!beat_under_way)
        send_beat();
}

void invalidation_start(void)
{
    if (store_redis() == NULL)
        return;

    random_bytes(&self, sizeof(self));
    replicas_start_listening();
    on_lost();
    ticker = loop_ticker(BEAT_PERIOD_MS, on_tick, NULL);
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
