#include "gateway/base/log.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "gateway/base/clock.h"
#include "gateway/base/json.h"

enum { QUEUE_MAX = 4 << 20, GATHER_US = 2000 };

struct sink {
    int fd;
    pthread_t thread;
    pthread_mutex_t lock; /* protects the other members */
    pthread_cond_t wake;
    struct buf queue;
    bool running;
};

#define SINK(descriptor)                                                                           \
    {                                                                                              \
        .fd = (descriptor), .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER    \
    }

const char *const log_level_names[] = {"debug", "info", "warn", "error", NULL};

static struct sink events = SINK(STDERR_FILENO);
static struct sink requests = SINK(STDOUT_FILENO);
static _Atomic enum log_level threshold = LOG_INFO;
static _Atomic uint64_t dropped;

static void write_lines(int fd, const char *data, size_t len)
{
    while (len > 0) {
        ssize_t written = write(fd, data, len);

        if (written >= 0) {
            data += written;
            len -= (size_t)written;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            break;
        }
    }
    for (size_t i = 0; i < len; i++)
        dropped += data[i] == '\n';
}

static void *drain(void *arg)
{
    struct sink *sink = arg;
    struct buf batch = {0};

    for (bool running = true; running;) {
        pthread_mutex_lock(&sink->lock);
        while (sink->running && sink->queue.len == 0)
            pthread_cond_wait(&sink->wake, &sink->lock);

        struct buf full = sink->queue;
        sink->queue = batch;
        batch = full;
        running = sink->running;
        pthread_mutex_unlock(&sink->lock);

        write_lines(sink->fd, batch.data, batch.len);
        batch.len = 0;

        /* Lets lines gather, so that a busy worker seldom has this thread to wake. */
        usleep(GATHER_US);
    }
    buf_free(&batch);
    return NULL;
}

static void submit(struct sink *sink, const char *line, size_t len)
{
    pthread_mutex_lock(&sink->lock);
    if (!sink->running) {
        write_lines(sink->fd, line, len);
    } else if (sink->queue.len + len >= QUEUE_MAX) {
        dropped++;
    } else {
        if (sink->queue.len == 0)
            pthread_cond_signal(&sink->wake);
        buf_add(&sink->queue, line, len);
    }
    pthread_mutex_unlock(&sink->lock);
}

static void sink_start(struct sink *sink)
{
    pthread_mutex_lock(&sink->lock);
    sink->running = pthread_create(&sink->thread, NULL, drain, sink) == 0;
    pthread_mutex_unlock(&sink->lock);
}

static void sink_stop(struct sink *sink)
{
    struct timespec deadline;

    pthread_mutex_lock(&sink->lock);
    bool was_running = sink->running;
    sink->running = false;
    pthread_cond_signal(&sink->wake);
    pthread_mutex_unlock(&sink->lock);

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    if (was_running && pthread_timedjoin_np(sink->thread, NULL, &deadline) == 0)
        buf_free(&sink->queue);
}

void log_start(void)
{
    sink_start(&events);
    sink_start(&requests);
}

void log_stop(void)
{
    sink_stop(&requests);
    sink_stop(&events);
}

void log_set_level(enum log_level level)
{
    threshold = level;
}

void log_event(enum log_level level, const char *format, ...)
{
    struct buf message = {0}, line = {0};
    char now[DATE_SIZE];
    va_list args;

    if (level < threshold)
        return;

    va_start(args, format);
    buf_vprintf(&message, format, args);
    va_end(args);

    buf_printf(&line, "{\"time\":\"%s\"", date_format_ms(now, clock_wall()));
    json_put_member(&line, "level", log_level_names[level]);
    json_put_member(&line, "message", buf_text(&message));
    buf_puts(&line, "}\n");
    submit(&events, line.data, line.len);

    buf_free(&message);
    buf_free(&line);
}

void log_access(const char *line, size_t len)
{
    submit(&requests, line, len);
}

uint64_t log_lines_dropped(void)
{
    return dropped;
}
