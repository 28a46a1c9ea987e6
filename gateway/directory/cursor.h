/* Where a listing stands at each provider. Sealed, so callers can neither read nor alter it. */
#ifndef IDMUX_DIRECTORY_CURSOR_H
#define IDMUX_DIRECTORY_CURSOR_H

#include "gateway/config/config.h"

struct position {
    int64_t offset;
    int64_t total; /* -1 if the vendor gave none */
    /* Hashes of subjects, or 0: they tell when a vendor's pages have shifted or stand still. */
    uint64_t page_start;
    uint64_t last_seen;
    bool asked;
    bool ended;
};

/* A walk over providers. Its cursors open only for the same providers and the same query. */
struct walk {
    const struct query *query;
    size_t count;
    const struct provider *providers[PROVIDERS_MAX];
    struct position positions[PROVIDERS_MAX];
};

/* Appends URL-safe text. */
void cursor_write(const struct walk *walk, const struct keyring *ring, struct buf *out);

/* Sets the positions. */
bool cursor_read(struct walk *walk, const struct keyring *ring, const char *text);

#endif
