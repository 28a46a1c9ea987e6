#include "gateway/api/cache_status.h"

#include "gateway/api/input.h"
#include "gateway/base/clock.h"

void cache_status_add(struct api_request *request, const struct profile *profile,
                      enum source source)
{
    static const struct {
        const char *logged;
        const char *status;
    } sources[] = {
        [FROM_MEMORY] = {"memory", "hit; detail=memory"},
        [FROM_REDIS] = {"redis", "hit; detail=redis"},
        [FROM_VENDOR] = {"miss", "fwd=miss"},
        [FROM_STALE] = {"stale", "fwd=stale; detail=stale-if-error"},
    };
    struct buf *headers = &request->http->reply_headers;
    bool bypassed = source == FROM_VENDOR && input_wants_no_cache(request);

    request->cache_result = bypassed ? "bypass" : sources[source].logged;
    buf_puts(headers, "Cache-Status: idmux; ");
    buf_puts(headers, bypassed ? "fwd=request" : sources[source].status);

    if (profile != NULL) {
        int64_t now = clock_wall(), left = profile->fresh_until - now;

        buf_puts(headers, "; ttl=");
        buf_put_int(headers, (left < 0 ? left - 999 : left) / 1000);
        buf_puts(headers, "\r\nAge: ");
        buf_put_int(headers, source == FROM_VENDOR ? 0 : MAX(now - profile->fetched_at, 0) / 1000);
    }
    buf_puts(headers, "\r\n");
}
