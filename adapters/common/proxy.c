#include "adapters/common/proxy.h"

#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

static bool is_spelling_of(const char *key, const char *name)
{
    key += strspn(key, " [");
    return strncasecmp(key, name, strlen(name)) == 0 && strchr(" []", key[strlen(name)]) != NULL;
}

/*
 * Whether the query has this parameter, as the most forgiving server would read it: in any case,
 * escaped, as `name[]`, or after `;`.
 */
static bool query_has(const char *url, const char *name)
{
    struct buf decoded = {0};
    bool found = false;

    for (const char *c = strchr(url, '?'); c != NULL && !found; c = strpbrk(c + 1, "&;")) {
        buf_truncate(&decoded, 0);
        found = percent_decode(&decoded, c + 1, strcspn(c + 1, "=&;"), true) &&
                is_spelling_of(buf_text(&decoded), name);
    }
    buf_free(&decoded);
    return found;
}

static bool body_has(json_t *body, const char *name)
{
    const char *key;
    json_t *value;

    json_object_foreach (body, key, value) {
        if (strcasecmp(key, name) == 0)
            return true;
    }
    return false;
}

/*
 * If the vendor parsed the body as another type, such as a form, the credentials could end up
 * inside one of the caller's values.
 */
static void force_json_content_type(struct vendor_request *request)
{
    char *lines = buf_take(&request->headers), *rest = lines, *line;

    while ((line = strsep(&rest, "\n")) != NULL) {
        if (line[0] != '\0' && !text_starts(line, "Content-Type:"))
            buf_printf(&request->headers, "%s\n", line);
    }
    request_add_header(request, "Content-Type", JSON_MEDIA_TYPE);
    mem_free(lines);
}

static bool refuse_credential(struct fault *fault, const char *name)
{
    return fault_set(fault, FAULT_INVALID_REQUEST,
                     "The gateway supplies `%s`. Leave it out of the request.", name);
}

bool request_add_credentials(struct vendor_request *request, const char *const *credentials,
                             struct fault *fault)
{
    json_t *body = NULL;

    if (request->body.len > 0) {
        body = json_read(request->body.data, request->body.len, JSON_READ_STRICT, NULL);
        if (!json_is_object(body)) {
            json_decref(body);
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "This provider takes its credentials in the body, so the body must "
                             "be a JSON object without duplicate keys.");
        }
    }

    for (const char *const *pair = credentials; pair[0] != NULL; pair += 2) {
        if (pair[1] == NULL)
            continue;
        if (query_has(request->url.data, pair[0]) || body_has(body, pair[0])) {
            json_decref(body);
            return refuse_credential(fault, pair[0]);
        }
        if (body != NULL)
            json_set_text(body, pair[0], pair[1]);
        else
            url_add_param(&request->url, pair[0], pair[1]);
    }

    if (body != NULL) {
        force_json_content_type(request);
        buf_truncate(&request->body, 0);
        json_write(&request->body, body);
        json_decref(body);
    }
    return true;
}

bool request_add_sole_bearer(struct vendor_request *request, const char *token, struct fault *fault)
{
    if (query_has(request->url.data, "access_token"))
        return refuse_credential(fault, "access_token");
    request_add_bearer(request, token);
    return true;
}
