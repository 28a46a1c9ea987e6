/*
 * Host names to addresses, through the system's resolver and off the event loops.
 *
 * Answers are shared by all threads, and a name is looked up by one thread at a time. A look-up
 * runs to its end even when everyone has stopped waiting for it, so a resolver that is slower than
 * a caller's deadline still serves the next caller. Once a name has been resolved, a slow or
 * failing resolver delays nobody for long: the last answer is used instead.
 */
#ifndef IDMUX_BASE_RESOLVER_H
#define IDMUX_BASE_RESOLVER_H

#include <netinet/in.h>
#include <stddef.h>
#include <stdint.h>

enum {
    ADDRESSES_MAX = 16,
    ADDRESS_SIZE = INET6_ADDRSTRLEN + 16, /* with room for an IPv6 zone */
};

/* Numeric addresses, in the order in which to try them. */
struct addresses {
    size_t count;
    char text[ADDRESSES_MAX][ADDRESS_SIZE];
};

enum resolve_status { RESOLVE_DONE, RESOLVE_FAILED, RESOLVE_TIMED_OUT };

/* `addresses` lives until the callback returns, and is empty unless the status is RESOLVE_DONE. */
typedef void resolved_fn(void *arg, enum resolve_status status, const struct addresses *addresses);

/* `host` is a name or a numeric address. `deadline` is on the steady clock. */
void resolver_look_up(const char *host, int64_t deadline, resolved_fn *done, void *arg);

/* Moves an address that has just failed behind the name's other addresses. From any thread. */
void resolver_demote(const char *host, const char *address);

#endif
