#include "adapters/common/http.h"

#include <stdlib.h>
#include <strings.h>

#include <curl/curl.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

void request_add_header(struct vendor_request *request, const char *name, const char *value)
{
    buf_puts(&request->headers, name);
    buf_puts(&request->headers, ": ");
    buf_puts(&request->headers, value);
    buf_putc(&request->headers, '\n');
}

void request_add_bearer(struct vendor_request *request, const char *token)
{
    buf_printf(&request->headers, "Authorization: Bearer %s\n", token);
}

void request_send_json(struct vendor_request *request, const char *method, json_t *body)
{
    request->method = method;
    request_add_header(request, "Content-Type", JSON_MEDIA_TYPE);
    json_write(&request->body, body);
    json_decref(body);
}

void request_add_json_param(struct vendor_request *request, const char *name, json_t *value)
{
    struct buf text = {0};

    json_write(&text, value);
    url_add_param(&request->url, name, text.data);
    buf_free(&text);
    json_decref(value);
}

const char *reply_header(const struct vendor_reply *reply, const char *name)
{
    for (const char *key = reply->headers; *key != '\0';) {
        const char *value = key + strlen(key) + 1;

        if (strcasecmp(key, name) == 0)
            return value;
        key = value + strlen(value) + 1;
    }
    return NULL;
}

/* The header holds seconds or a date. Microsoft Graph sends fractions, which are rounded up. */
int reply_retry_after(const struct vendor_reply *reply)
{
    const char *text = reply_header(reply, "Retry-After");
    int64_t seconds = 0;

    if (text != NULL && strchr(text, '.') != NULL && text_only(text, TEXT_DIGITS "."))
        seconds = ((int64_t)MIN(strtod(text, NULL) * 1000, (double)DAYS(1)) + 999) / 1000;
    else if (text != NULL && !text_to_int(text, &seconds))
        seconds = curl_getdate(text, NULL) - clock_wall() / 1000;
    return (int)MIN(MAX(seconds, 0), DAYS(1) / 1000);
}

void result_fail_by_status(struct result *result, const struct vendor_reply *reply, int status)
{
    if (status == 429)
        fault_set_code(&result->fault, FAULT_RATE_LIMITED);
    else if (status == 408)
        fault_set(&result->fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider has timed the request out (status 408). Try again shortly.");
    else if (status >= 500 && status < 600)
        fault_set(&result->fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider is failing with status %d. Try again shortly.", status);
    else
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider's reply (status %d%s) is not one that its documents describe. "
                  "If this lasts, check the provider's base_url.",
                  status, reply->json ? "" : ", not JSON");
}

bool status_refuses_query(int status)
{
    return status == 400 || status == 413 || status == 414 || status == 422 || status == 431 ||
           status == 501;
}
