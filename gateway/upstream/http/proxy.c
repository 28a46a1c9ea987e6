#include "gateway/upstream/http/proxy.h"

#include "gateway/base/text.h"
#include "gateway/upstream/scrub.h"

void proxy_fill_request(const struct proxied *proxied, struct vendor_request *request)
{
    request->method = proxied->method;
    buf_puts(&request->url, proxied->target);
    buf_add(&request->body, buf_text(proxied->body), proxied->body->len);
    if (proxied->content_type != NULL)
        request_add_header(request, "Content-Type", proxied->content_type);
    if (proxied->accept != NULL)
        request_add_header(request, "Accept", proxied->accept);
}

void proxy_take_reply(const struct provider *provider, const struct operation *op,
                      const struct vendor_reply *reply, struct fault *fault)
{
    struct proxied *proxied = op->proxied;
    const char *type = reply_header(reply, "Content-Type");

    /* Every other status is passed on, but the gateway itself has to keep to a pause. */
    if (reply->status == 429) {
        fault_set_code(fault, FAULT_RATE_LIMITED);
        return;
    }

    proxied->status = reply->status;
    proxied->retry_after = reply_retry_after(reply);
    buf_puts(&proxied->reply_type, type && !text_has_control(type) ? type : "");
    buf_add(&proxied->reply_body, reply->body, reply->body_len);
    scrub(&proxied->reply_type, provider, op);
    scrub(&proxied->reply_body, provider, op);
}
