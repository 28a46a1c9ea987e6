#include "gateway/base/resolver.h"

#include <netdb.h>
#include <pthread.h>
#include <strings.h>
#include <sys/queue.h>

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

enum {
    FRESH_MS = 2000,    /* getaddrinfo() does not tell a record's TTL */
    STALE_WAIT_MS = 50, /* how long to wait for a new answer if an old one exists */
    NAMES_MAX = 1024,
};

struct resolver_waiter {
    LIST_ENTRY(resolver_waiter) entry;
    struct name *name; /* set, under the lock, while the waiter is on that name's list */
    struct loop *loop;
    struct event *timer;
    enum resolve_status status;
    struct addresses addresses;
    resolved_fn *done;
    void *arg;
};

struct name {
    TAILQ_ENTRY(name) entry;
    struct addresses addresses;
    size_t demoted; /* how many at the end of `addresses` have failed */
    int64_t fresh_until;
    bool resolving; /* a thread is at work on it, so it must not be freed */
    LIST_HEAD(, resolver_waiter) waiters;
    char host[HOST_SIZE];
};

/* Protects the list of names and everything in them. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static TAILQ_HEAD(, name) names = TAILQ_HEAD_INITIALIZER(names);
static size_t name_count;

static size_t index_of(const struct addresses *addresses, const char *text)
{
    size_t i = 0;

    while (i < addresses->count && !text_is(addresses->text[i], text))
        i++;
    return i;
}

static void add_address(struct addresses *addresses, const char *text)
{
    if (addresses->count < ADDRESSES_MAX && index_of(addresses, text) == addresses->count)
        text_copy(addresses->text[addresses->count++], ADDRESS_SIZE, text);
}

/* Alternates IPv6 and IPv4 (RFC 8305 section 4), since a host's network may carry only one. */
static int ask_system(const char *host, struct addresses *addresses)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
    struct addresses preferred = {0}, others = {0};
    char text[ADDRESS_SIZE];
    int error = getaddrinfo(host, NULL, &hints, &found);

    if (error != 0)
        return error;

    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        if (getnameinfo(each->ai_addr, each->ai_addrlen, text, sizeof(text), NULL, 0,
                        NI_NUMERICHOST) == 0)
            add_address(each->ai_family == found->ai_family ? &preferred : &others, text);
    }
    for (size_t i = 0; i < ADDRESSES_MAX; i++) {
        if (i < preferred.count)
            add_address(addresses, preferred.text[i]);
        if (i < others.count)
            add_address(addresses, others.text[i]);
    }
    freeaddrinfo(found);
    return 0;
}

/* These names mean loopback whatever DNS says (RFC 6761 section 6.3). */
static bool is_localhost(const char *host)
{
    const char *dot = strrchr(host, '.');

    return strcasecmp(dot ? dot + 1 : host, "localhost") == 0;
}

static void demote(struct name *name, const char *address)
{
    struct addresses *list = &name->addresses;
    size_t at = index_of(list, address);

    if (at == list->count)
        return;
    if (at < list->count - name->demoted)
        name->demoted++;
    memmove(list->text + at, list->text + at + 1, (list->count - at - 1) * ADDRESS_SIZE);
    text_copy(list->text[list->count - 1], ADDRESS_SIZE, address);
}

/* The addresses that had failed stay behind the others. */
static void take_answer(struct name *name, const struct addresses *answer)
{
    struct addresses old = name->addresses;
    size_t first_demoted = old.count - name->demoted;

    name->addresses = *answer;
    name->demoted = 0;
    for (size_t i = first_demoted; i < old.count; i++)
        demote(name, old.text[i]);
    name->fresh_until = clock_steady() + FRESH_MS;
}

/* Gives the waiter the name's addresses, or else `failure`, and takes it off the name's list. */
static void finish_waiter(struct resolver_waiter *waiter, enum resolve_status failure)
{
    waiter->addresses = waiter->name->addresses;
    waiter->status = waiter->addresses.count > 0 ? RESOLVE_DONE : failure;
    waiter->name = NULL;
    LIST_REMOVE(waiter, entry);
}

static void deliver(void *arg)
{
    struct resolver_waiter *waiter = arg;

    if (waiter->timer != NULL)
        event_free(waiter->timer);
    waiter->done(waiter->arg, waiter->status, &waiter->addresses);
    mem_free(waiter);
    loop_release();
}

static void wake_waiters(struct name *name)
{
    struct resolver_waiter *waiter;

    while ((waiter = LIST_FIRST(&name->waiters)) != NULL) {
        finish_waiter(waiter, RESOLVE_FAILED);
        loop_post(waiter->loop, deliver, waiter);
    }
}

static void *resolve_in_thread(void *arg)
{
    struct name *name = arg;
    struct addresses answer = {0};
    int error = 0;

    pthread_detach(pthread_self());
    if (is_localhost(name->host))
        answer = (struct addresses){2, {"127.0.0.1", "::1"}};
    else
        error = ask_system(name->host, &answer);

    /* Only "no such name" disproves the last answer. Other errors are the resolver's own. */
    pthread_mutex_lock(&lock);
    if (error == 0 || error == EAI_NONAME || error == EAI_NODATA)
        take_answer(name, &answer);
    name->resolving = false;
    wake_waiters(name);
    pthread_mutex_unlock(&lock);
    return NULL;
}

static void on_waited(evutil_socket_t fd, short what, void *arg)
{
    struct resolver_waiter *waiter = arg;

    pthread_mutex_lock(&lock);
    bool unanswered = waiter->name != NULL;
    if (unanswered)
        finish_waiter(waiter, RESOLVE_TIMED_OUT);
    pthread_mutex_unlock(&lock);

    /* Otherwise the answer has been posted to this loop, and is about to be delivered. */
    if (unanswered)
        deliver(waiter);
}

static struct name *find_name(const char *host)
{
    struct name *name;

    TAILQ_FOREACH (name, &names, entry) {
        if (strcasecmp(name->host, host) == 0)
            break;
    }
    return name;
}

/* Names also come from discovery documents and cluster nodes, so their number needs a bound. */
static struct name *add_name(const char *host)
{
    struct name *name = NEW(struct name), *oldest = TAILQ_FIRST(&names);

    if (name_count >= NAMES_MAX && !oldest->resolving) {
        TAILQ_REMOVE(&names, oldest, entry);
        mem_free(oldest);
        name_count--;
    }
    text_copy(name->host, sizeof(name->host), host);
    TAILQ_INSERT_TAIL(&names, name, entry);
    name_count++;
    return name;
}

void resolver_look_up(const char *host, int64_t deadline, resolved_fn *done, void *arg)
{
    struct resolver_waiter *waiter = NEW(struct resolver_waiter);
    int64_t now = clock_steady();
    pthread_t thread;

    waiter->loop = loop_here();
    waiter->done = done;
    waiter->arg = arg;
    loop_hold();
    if (host_is_numeric(host)) {
        add_address(&waiter->addresses, host);
        loop_defer(deliver, waiter);
        return;
    }

    pthread_mutex_lock(&lock);
    struct name *name = find_name(host);
    if (name == NULL)
        name = add_name(host);
    waiter->name = name;
    LIST_INSERT_HEAD(&name->waiters, waiter, entry);

    bool known = name->addresses.count > 0;
    if (!name->resolving && (!known || now >= name->fresh_until))
        name->resolving = pthread_create(&thread, NULL, resolve_in_thread, name) == 0;

    if (name->resolving) {
        waiter->timer = evtimer_new(loop_base(), on_waited, waiter);
        timer_start(waiter->timer, known ? MIN(deadline - now, STALE_WAIT_MS) : deadline - now);
    } else {
        wake_waiters(name);
    }
    pthread_mutex_unlock(&lock);
}

void resolver_demote(const char *host, const char *address)
{
    pthread_mutex_lock(&lock);
    struct name *name = find_name(host);
    if (name != NULL)
        demote(name, address);
    pthread_mutex_unlock(&lock);
}
