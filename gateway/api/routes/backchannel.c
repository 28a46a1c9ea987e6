/* POST /providers/{name}/backchannel-logout. It takes no caller key, since its token is signed. */
#include <strings.h>

#include "gateway/api/routes/handlers.h"
#include "gateway/base/text.h"
#include "gateway/sessions/backchannel.h"

#define FORM_TYPE "application/x-www-form-urlencoded"
#define TOKEN_FIELD "logout_token="

struct backchannel_request {
    struct api_request *request;
    struct buf token;
};

/* The specification says to ignore other fields. */
static bool read_token(const struct http_request *http, struct buf *token, struct fault *fault)
{
    const char *type = http->headers[HEADER_CONTENT_TYPE];
    int found = 0;
    bool decoded = true;

    if (type == NULL || strncasecmp(type, FORM_TYPE, strlen(FORM_TYPE)) != 0)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "Send the logout_token with `Content-Type: " FORM_TYPE "`.");

    for (const char *field = buf_text(&http->body); *field != '\0';) {
        size_t len = strcspn(field, "&\r\n");

        if (text_starts(field, TOKEN_FIELD) && found++ == 0)
            decoded =
                percent_decode(token, field + strlen(TOKEN_FIELD), len - strlen(TOKEN_FIELD), true);
        field += len + (field[len] != '\0');
    }
    return (found == 1 && decoded && text_is_token(buf_text(token))) ||
           fault_set(fault, FAULT_INVALID_REQUEST, "The body must hold one logout_token, a JWT.");
}

static void finish(void *arg, const struct fault *fault)
{
    struct backchannel_request *backchannel = arg;
    struct api_request *request = backchannel->request;

    if (fault != NULL) {
        api_fail(request, fault);
    } else {
        http_add_header(request->http, "Cache-Control", "no-store");
        api_reply(request, 200);
    }
    buf_free(&backchannel->token);
    mem_free(backchannel);
}

void handle_backchannel_logout(struct api_request *request)
{
    struct backchannel_request *backchannel = NEW(struct backchannel_request);
    const struct provider *provider =
        config_provider(request->config, request->variable, request->variable_len);
    struct fault fault;

    backchannel->request = request;
    /* The client has shown no key, so it does not learn which other providers there are. */
    if (provider == NULL || !provider_can(provider->login, OP_LOGOUT_NOTICE)) {
        fault_set(&fault, FAULT_UNKNOWN_PROVIDER,
                  "No provider of this name takes back-channel logouts.");
        finish(backchannel, &fault);
    } else if (!read_token(request->http, &backchannel->token, &fault)) {
        finish(backchannel, &fault);
    } else {
        request->provider = provider;
        backchannel_logout(provider, backchannel->token.data, finish, backchannel);
    }
}
