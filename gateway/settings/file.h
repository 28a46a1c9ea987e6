/* Text files as people save them. Both functions return NULL, or what is wrong. */
#ifndef IDMUX_SETTINGS_FILE_H
#define IDMUX_SETTINGS_FILE_H

#include "gateway/base/buf.h"

const char *file_read(const char *path, struct buf *content);

/*
 * Turns UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, into plain UTF-8. On failure
 * `line`, which may be NULL, says where.
 */
const char *file_decode(struct buf *content, size_t *line);

#endif
