#include "gateway/api/input.h"

#include <strings.h>

#include "gateway/api/access.h"
#include "gateway/base/text.h"

bool input_user_id(struct api_request *request, struct fault *fault)
{
    const struct provider *provider = NULL;
    const char *subject;
    struct buf id = {0};

    if (percent_decode(&id, request->variable, request->variable_len, false))
        provider = access_user(request->config, request->caller, id.data, &subject, fault);
    else
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The user id holds a broken percent-escape, invalid UTF-8 or NUL.");

    if (provider != NULL)
        api_set_user(request, provider, subject);
    buf_free(&id);
    return provider != NULL;
}

static bool is_word(const char *text, const char *word)
{
    return strncasecmp(text, word, strlen(word)) == 0 &&
           strchr("; \t\"", text[strlen(word)]) != NULL;
}

static bool is_json_type(const char *type, const char *method)
{
    const char *charset = type ? strcasestr(type, "charset=") : NULL;

    if (charset != NULL) {
        charset += strlen("charset=");
        charset += *charset == '"';
        if (!is_word(charset, "utf-8") && !is_word(charset, "utf8"))
            return false;
    }
    return type != NULL &&
           (is_word(type, "application/json") ||
            (text_is(method, "PATCH") && is_word(type, "application/merge-patch+json")));
}

bool input_json_body(struct api_request *request, struct fault *fault)
{
    const struct http_request *http = request->http;
    struct json_problem problem;

    if (http->body.len == 0) {
        request->body = json_object();
        return true;
    }
    if (!is_json_type(http->headers[HEADER_CONTENT_TYPE], http->method))
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body in UTF-8 with `Content-Type: application/json`.");
    if (http->headers[HEADER_CONTENT_ENCODING] != NULL &&
        !is_word(http->headers[HEADER_CONTENT_ENCODING], "identity"))
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body without a Content-Encoding.");

    request->body = json_read(http->body.data, http->body.len, JSON_READ_STRICT, &problem);
    if (request->body == NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST, "The body is not valid JSON: %s.",
                         memchr(http->body.data, '\0', http->body.len)
                             ? "it holds a NUL byte, or is UTF-16 and not UTF-8"
                             : problem.text);
    return json_is_object(request->body) ||
           fault_set(fault, FAULT_INVALID_REQUEST, "The body must be a JSON object.");
}

bool input_only(const struct api_request *request, const char *const *members, struct fault *fault)
{
    struct buf known = {0};
    const char *name;
    json_t *value;

    json_object_foreach (request->body, name, value) {
        if (text_index(members, name) >= 0)
            continue;
        text_join(&known, members);
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The body has an unknown member `%.64s`. It takes %s.", name, known.data);
        buf_free(&known);
        return false;
    }
    return true;
}

bool input_text(const struct api_request *request, const char *name, bool required,
                const char **text, struct fault *fault)
{
    *text = json_get_text(request->body, name);

    if (json_object_get(request->body, name) == NULL)
        return !required || fault_set(fault, FAULT_INVALID_REQUEST, "The body lacks `%s`.", name);
    return (*text != NULL && strlen(*text) <= USER_TOKEN_MAX && !text_has_control(*text)) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "`%s` must be a string of 1 to %d bytes without control characters.", name,
                     USER_TOKEN_MAX);
}

bool input_provider(struct api_request *request, struct fault *fault)
{
    const char *name;

    if (input_text(request, "provider", true, &name, fault) && name != NULL)
        request->provider =
            access_provider(request->config, request->caller, name, strlen(name), fault);
    return request->provider != NULL;
}

const char *input_user_token(const struct api_request *request, struct fault *fault)
{
    const char *token = request->http->headers[HEADER_USER_TOKEN];

    if (token == NULL || token[0] == '\0')
        fault_set(fault, FAULT_INVALID_USER_TOKEN, "Send the user's token in X-User-Token.");
    else if (!text_is_token(token) || strlen(token) > USER_TOKEN_MAX)
        fault_set(fault, FAULT_INVALID_USER_TOKEN,
                  "X-User-Token must be the bare token: up to %d printable characters, no spaces.",
                  USER_TOKEN_MAX);
    else
        return token;
    return NULL;
}

bool input_wants_no_cache(const struct api_request *request)
{
    const char *directives = request->http->headers[HEADER_CACHE_CONTROL];

    return directives != NULL && strcasestr(directives, "no-cache") != NULL;
}
