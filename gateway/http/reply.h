/* A reply's bytes. */
#ifndef IDMUX_HTTP_REPLY_H
#define IDMUX_HTTP_REPLY_H

#include "gateway/http/request.h"

enum persistence { PERSIST_BY_DEFAULT, PERSIST_AS_ASKED /* by HTTP/1.0 */, PERSIST_NOT };

void reply_write(struct buf *out, const struct http_request *request, int status,
                 enum persistence persistence);

#endif
