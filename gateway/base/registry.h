/* State that belongs to a configured name and has to outlive reloads, such as a rate window. */
#ifndef IDMUX_BASE_REGISTRY_H
#define IDMUX_BASE_REGISTRY_H

#include <stddef.h>

/* Static, with `size` set. Its states are never freed. */
struct registry {
    size_t size;
    void (*init)(void *state); /* of a zeroed state; may be NULL */
    struct registry_entry *_Atomic chains[64];
};

/* The state for `name`, a metrics label, made on first use. Any thread; finding takes no lock. */
void *registry_get(struct registry *registry, const char *name);

#endif
