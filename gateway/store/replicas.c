#include "gateway/store/replicas.h"

#include "gateway/base/log.h"

/*
 * Silence is measured in this replica's own heartbeats, which come the same way as the others'. So
 * time in which nothing could be heard does not count.
 */
enum {
    QUIET_BEATS_AT_START = 4,     /* two or three of the others' would have come by then */
    QUIET_BEATS_AFTER_OLDER = 40, /* six seconds, since a busy replica may miss a few */
};

static _Atomic enum replicas state = REPLICAS_CURRENT;
static int quiet_beats_needed;

enum replicas replicas_state(void)
{
    return state;
}

void replicas_start_listening(void)
{
    state = REPLICAS_UNKNOWN;
    quiet_beats_needed = QUIET_BEATS_AT_START;
}

void replicas_heard_own_heartbeat(void)
{
    if (quiet_beats_needed == 0 || --quiet_beats_needed > 0)
        return;
    if (state == REPLICAS_OLDER)
        log_event(LOG_INFO, "no replica of an older release is left; logins get their own grants");
    state = REPLICAS_CURRENT;
}

void replicas_heard_other_heartbeat(int format)
{
    if (format >= STORED_FORMAT)
        return;
    if (state != REPLICAS_OLDER)
        log_event(LOG_INFO, "a replica of an older release is running; until it has stopped, each "
                            "user's logins share one grant");
    state = REPLICAS_OLDER;
    quiet_beats_needed = QUIET_BEATS_AFTER_OLDER;
}
