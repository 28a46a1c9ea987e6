#include "adapters/rest/endpoint.h"

#include <strings.h>

#include "adapters/common/results.h"
#include "gateway/base/text.h"

/* The first list is the start of the second, so that one index serves both. */
static const char *const read_methods[] = {"GET", "POST", NULL};
static const char *const methods[] = {"GET", "POST", "PUT", "PATCH", "DELETE", NULL};

struct endpoint_keys {
    int method;
    const struct node *path, *query, *headers, *body, *at;
    int escape;
    bool omitted_if_empty;
};

static const struct setting read_method_settings[] = {
    {SETTING(struct endpoint_keys, method, SETTING_CHOICE), .choices = read_methods},
    {0},
};

static const struct setting write_method_settings[] = {
    {SETTING(struct endpoint_keys, method, SETTING_CHOICE), .choices = methods},
    {0},
};

static const struct setting endpoint_settings[] = {
    {SETTING(struct endpoint_keys, path, SETTING_NODE), .flags = SETTING_REQUIRED},
    {SETTING(struct endpoint_keys, query, SETTING_NODE)},
    {SETTING(struct endpoint_keys, headers, SETTING_NODE)},
    {SETTING(struct endpoint_keys, body, SETTING_NODE)},
    {SETTING(struct endpoint_keys, escape, SETTING_CHOICE), .choices = escape_names},
    {SETTING(struct endpoint_keys, at, SETTING_NODE)},
    {SETTING(struct endpoint_keys, omitted_if_empty, SETTING_BOOL)},
    {0},
};

bool headers_have(const char *lines, const char *name)
{
    size_t len = strlen(name);

    for (; *lines != '\0'; lines = strchr(lines, '\n') + 1) {
        if (strncasecmp(lines, name, len) == 0 && lines[len] == ':')
            return true;
    }
    return false;
}

void headers_compile(struct compiler *compiler, const struct node *map, struct buf *lines)
{
    static const char *const framing = "Host:\nContent-Length:\nTransfer-Encoding:\nConnection:\n";

    if (!compiler_is_map(compiler, map, "{X-Api-Version: \"2\"}"))
        return;

    for (const struct node *node = map->first; node != NULL; node = node->next) {
        const char *value = template_expand(compiler, node);

        if (!text_only(node->key, TEXT_ALNUM "-_"))
            document_error(compiler->document, map, NULL,
                           "a header's name holds letters, digits, - and _; is a space missing "
                           "after a colon?");
        else if (headers_have(framing, node->key))
            document_error(compiler->document, node, NULL, "is set by the gateway; remove it");
        else if (value != NULL && (value[0] == '\0' || text_has_control(value)))
            document_error(compiler->document, node, NULL,
                           "must be one line that is not empty, without control characters");
        else if (value != NULL && !headers_have(buf_text(lines), node->key))
            buf_printf(lines, "%s: %s\n", node->key, value);
    }
}

static const char *compile_all_headers(struct compiler *compiler, const struct node *own,
                                       const struct node *common, const char *method)
{
    struct buf lines = {0};

    headers_compile(compiler, own, &lines);
    headers_compile(compiler, common, &lines);
    if (!headers_have(buf_text(&lines), "Accept"))
        buf_puts(&lines, "Accept: application/json\n");
    if (!text_is(method, "GET") && !headers_have(lines.data, "Content-Type"))
        buf_puts(&lines, "Content-Type: application/json\n");
    return compiler_keep(compiler, &lines);
}

static const struct json_template *
compile_object(struct compiler *compiler, const struct node *node, struct template_rules *rules)
{
    return compiler_is_map(compiler, node, "{name: value}")
               ? json_template_compile(compiler, node, rules)
               : NULL;
}

struct rest_endpoint *endpoint_compile(struct compiler *compiler, const struct node *node,
                                       const struct node *common_headers,
                                       const struct endpoint_kind *kind)
{
    struct document *document = compiler->document;
    struct endpoint_keys keys = {.method = -1, .escape = ESCAPE_UNSTATED};
    size_t errors_before = document->errors->len;

    if (!compiler_is_map(compiler, node, "{path: /people}"))
        return NULL;
    settings_read(
        document, node,
        (struct binding[]){{kind->method ? write_method_settings : read_method_settings, &keys},
                           {endpoint_settings, &keys},
                           kind->more[0],
                           kind->more[1],
                           {0}});

    struct rest_endpoint *endpoint = pool_calloc(document->pool, 1, sizeof(*endpoint));
    endpoint->method = keys.method >= 0 ? methods[keys.method]
                       : kind->method   ? kind->method
                       : keys.body      ? "POST"
                                        : "GET";
    endpoint->rules = (struct template_rules){kind->variables, keys.escape, kind->join};
    endpoint->path = template_compile_path(compiler, keys.path, &endpoint->rules);
    endpoint->query = compile_object(compiler, keys.query, &endpoint->rules);
    endpoint->body = compile_object(compiler, keys.body, &endpoint->rules);
    endpoint->headers =
        compile_all_headers(compiler, keys.headers, common_headers, endpoint->method);
    endpoint->at = path_compile(document, keys.at);
    endpoint->omitted_if_empty = keys.omitted_if_empty;

    if (document->errors->len > errors_before)
        return endpoint;
    if (endpoint->path == NULL)
        document_error(document, node, "path", "names a setting that is not set; set it");
    else if (kind->variables != 0 && endpoint->rules.used == 0)
        document_error(document, node, NULL, "never uses {%s}; put it in the path, query or body",
                       variable_names[__builtin_ctz(kind->variables)]);
    if (text_is(endpoint->method, "GET") && (keys.body != NULL || kind->has_body))
        document_error(document, node, "method", "GET cannot carry a body; use POST");
    return endpoint;
}

/* OData's names start with `$`, which some servers do not know in its escaped form. */
void query_add(struct buf *url, const char *name, const char *value)
{
    buf_putc(url, strchr(buf_text(url), '?') ? '&' : '?');
    if (name[0] == '$')
        buf_putc(url, *name++);
    percent_encode(url, name);
    buf_putc(url, '=');
    percent_encode(url, value);
}

/* A list repeats the parameter, and a mapping is sent as JSON. */
static void query_add_json(struct buf *url, const char *name, const json_t *value)
{
    struct buf text = {0};

    if (json_is_array(value)) {
        for (size_t i = 0; i < json_array_size(value); i++)
            query_add_json(url, name, json_array_get(value, i));
    } else if (json_text(value) != NULL) {
        query_add(url, name, json_text(value));
    } else if (!json_is_null(value)) {
        json_write(&text, value);
        query_add(url, name, text.data);
        buf_free(&text);
    }
}

bool draft_start(struct draft *draft, const struct rest_endpoint *endpoint,
                 const struct arguments *arguments, struct vendor_request *request,
                 struct fault *fault)
{
    *draft = (struct draft){request};
    request->method = endpoint->method;
    buf_puts(&request->headers, endpoint->headers);
    if (!template_render(endpoint->path, arguments, &request->url, fault))
        return false;

    for (const struct json_template *param = endpoint->query ? endpoint->query->first : NULL;
         param != NULL; param = param->next) {
        json_t *value = json_template_render(param, arguments, fault);

        if (value == NULL)
            return false;
        query_add_json(&request->url, param->key, value);
        json_decref(value);
    }
    return endpoint->body == NULL ||
           (draft->body = json_template_render(endpoint->body, arguments, fault)) != NULL;
}

void draft_add(struct draft *draft, const char *name, json_t *value)
{
    if (draft->body != NULL)
        json_object_set(draft->body, name, value);
    else
        query_add_json(&draft->request->url, name, value);
    json_decref(value);
}

void draft_finish(struct draft *draft)
{
    if (draft->body != NULL)
        json_write(&draft->request->body, draft->body);
    json_decref(draft->body);
    draft->body = NULL;
}

/* A mistyped `at` must not make every list look empty. */
static bool has_other_list(const json_t *reply)
{
    const char *name;
    json_t *member;

    json_object_foreach ((json_t *)reply, name, member) {
        if (json_is_object(json_array_get(member, 0)))
            return true;
    }
    return json_array_size(reply) > 0;
}

json_t *endpoint_records(const struct rest_endpoint *endpoint, const struct vendor_reply *reply,
                         struct result *result)
{
    json_t *found = path_read(endpoint->at, reply->json);

    if (json_is_array(found))
        return found;
    if (json_is_object(found)) {
        json_t *one = json_array();

        json_array_append_new(one, found);
        return one;
    }
    if (found == NULL && reply->json != NULL && endpoint->omitted_if_empty &&
        !has_other_list(reply->json))
        return json_array();

    json_decref(found);
    if (reply->json != NULL && endpoint->at != NULL)
        result_fail_on_member(result, endpoint->at->text);
    else
        result_fail_by_status(result, reply, reply->status);
    return NULL;
}
