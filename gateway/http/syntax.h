/* The forms of HTTP/1.1's lines and values, where libevhtp's idea of them will not do. */
#ifndef IDMUX_HTTP_SYNTAX_H
#define IDMUX_HTTP_SYNTAX_H

#include <stdbool.h>

#include "gateway/base/buf.h"

/* `line` is without its CRLF. */
bool syntax_is_request_line(const char *line, size_t len);
bool syntax_is_header_line(const char *line, size_t len);

/* Whether a header's value, which may be NULL, has `word` between its commas. */
bool syntax_lists(const char *value, const char *word);

/*
 * Copies `head`, moving the blanks around the value of Content-Length before it as spaces. Returns
 * false if that changes nothing.
 */
bool syntax_trim_length(struct buf *out, const char *head, size_t len);

#endif
