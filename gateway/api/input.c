#include "gateway/api/input.h"

#include <strings.h>

#include "gateway/api/access.h"
#include "gateway/base/text.h"

bool input_user_id(struct visit *visit, struct fault *fault)
{
    const struct provider *provider = NULL;
    const char *subject;
    struct buf id = {0};

    if (percent_decode(&id, visit->variable, visit->variable_len, false))
        provider = access_user(visit->config, visit->caller, id.data, &subject, fault);
    else
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The user id holds a broken percent-escape, invalid UTF-8 or NUL.");

    if (provider != NULL)
        visit_set_user(visit, provider, subject);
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

bool input_json_body(struct visit *visit, struct fault *fault)
{
    const struct http_request *http = visit->http;
    struct json_problem problem;

    if (http->body.len == 0) {
        visit->body = json_object();
        return true;
    }
    if (!is_json_type(http->headers[HEADER_CONTENT_TYPE], http->method))
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body in UTF-8 with `Content-Type: application/json`.");
    if (http->headers[HEADER_CONTENT_ENCODING] != NULL &&
        !is_word(http->headers[HEADER_CONTENT_ENCODING], "identity"))
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body without a Content-Encoding.");

    visit->body = json_read(http->body.data, http->body.len, JSON_READ_STRICT, &problem);
    if (visit->body == NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST, "The body is not valid JSON: %s.",
                         memchr(http->body.data, '\0', http->body.len)
                             ? "it holds a NUL byte, or is UTF-16 and not UTF-8"
                             : problem.text);
    return json_is_object(visit->body) ||
           fault_set(fault, FAULT_INVALID_REQUEST, "The body must be a JSON object.");
}

bool input_only(const struct visit *visit, const char *const *members, struct fault *fault)
{
    struct buf known = {0};
    const char *name;
    json_t *value;

    json_object_foreach (visit->body, name, value) {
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

bool input_text(const struct visit *visit, const char *name, bool required, const char **text,
                struct fault *fault)
{
    *text = json_get_text(visit->body, name);

    if (json_object_get(visit->body, name) == NULL)
        return !required || fault_set(fault, FAULT_INVALID_REQUEST, "The body lacks `%s`.", name);
    return (*text != NULL && strlen(*text) <= USER_TOKEN_MAX && !text_has_control(*text)) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "`%s` must be a string of 1 to %d bytes without control characters.", name,
                     USER_TOKEN_MAX);
}

bool input_provider(struct visit *visit, struct fault *fault)
{
    const char *name;

    if (input_text(visit, "provider", true, &name, fault) && name != NULL)
        visit->provider = access_provider(visit->config, visit->caller, name, strlen(name), fault);
    return visit->provider != NULL;
}

const char *input_user_token(const struct visit *visit, struct fault *fault)
{
    const char *token = visit->http->headers[HEADER_USER_TOKEN];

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

bool input_wants_no_cache(const struct visit *visit)
{
    const char *directives = visit->http->headers[HEADER_CACHE_CONTROL];

    return directives != NULL && strcasestr(directives, "no-cache") != NULL;
}
