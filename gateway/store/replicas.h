/*
 * Which stored format the other replicas can read, as their heartbeats tell.
 *
 * Every replica publishes a heartbeat several times a second, and all of them hear it. Those of
 * release 0.1.0 name no format. So during a rolling upgrade, a new replica knows by itself when it
 * has to write what the old ones understand, and when the last of them is gone.
 */
#ifndef IDMUX_STORE_REPLICAS_H
#define IDMUX_STORE_REPLICAS_H

/* The newest format that this release reads and writes. See docs/storage.md. */
enum { STORED_FORMAT = 2 };

enum replicas {
    REPLICAS_UNKNOWN, /* this replica has not listened for long enough yet */
    REPLICAS_OLDER,   /* at least one reads an older format only */
    REPLICAS_CURRENT, /* also when there is no Redis, and so no other replica */
};

/* From any thread. */
enum replicas replicas_state(void);

/* These are for invalidation.c, on the main thread. */
void replicas_start_listening(void);
void replicas_heard_own_heartbeat(void);
void replicas_heard_other_heartbeat(int format);

#endif
