#include "adapters/rest/errors.h"

#include <stdlib.h>

#include "adapters/common/path.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

enum meaning {
    MEANS_NOT_FOUND,
    MEANS_TOKEN_REJECTED,
    MEANS_MISCONFIGURED,
    MEANS_RATE_LIMITED,
    MEANS_CONFLICT,
    MEANS_INVALID,
    MEANS_UNAVAILABLE,
    MEANS_ERROR,
    MEANS_SUCCESS, /* which no rule can say */
};

static const char *const meaning_names[] = {
    "not_found", "token_rejected", "misconfigured", "rate_limited", "conflict",
    "invalid",   "unavailable",    "error",         NULL,
};

enum reset_kind { RESET_SECONDS, RESET_EPOCH };

static const char *const reset_kinds[] = {"seconds", "epoch", NULL};

struct error_rule {
    int64_t status; /* 0 for any */
    const struct node *at;
    const struct path *path;
    const char **equals, **not_equals, **starts_with, **ends_with;
    bool absent;
    int means;
};

struct error_rules {
    struct error_rule *rules;
    size_t count;
    const struct path **messages; /* ends with NULL */
    const char *header;           /* that tells when a rate limit ends; may be NULL */
    int kind;
};

static const struct setting rule_settings[] = {
    {SETTING(struct error_rule, status, SETTING_NUMBER), .min = 200, .max = 599},
    {SETTING(struct error_rule, at, SETTING_NODE)},
    {SETTING(struct error_rule, equals, SETTING_LIST)},
    {SETTING(struct error_rule, not_equals, SETTING_LIST)},
    {SETTING(struct error_rule, starts_with, SETTING_LIST)},
    {SETTING(struct error_rule, ends_with, SETTING_LIST)},
    {SETTING(struct error_rule, absent, SETTING_BOOL)},
    {SETTING(struct error_rule, means, SETTING_CHOICE), .choices = meaning_names,
     .flags = SETTING_REQUIRED},
    {0},
};

static const struct setting reset_settings[] = {
    {SETTING(struct error_rules, header, SETTING_TEXT), .flags = SETTING_REQUIRED},
    {SETTING(struct error_rules, kind, SETTING_CHOICE), .choices = reset_kinds,
     .flags = SETTING_REQUIRED},
    {0},
};

static void compile_rule(struct document *document, const struct node *node,
                         struct error_rule *rule)
{
    if (!settings_read_into(document, node, rule_settings, rule))
        return;

    int tests = !!rule->equals + !!rule->not_equals + !!rule->starts_with + !!rule->ends_with +
                rule->absent;

    rule->path = path_compile(document, rule->at);
    if (tests > 1)
        document_error(document, node, NULL,
                       "takes one of equals, not_equals, starts_with, ends_with and absent; "
                       "write two rules");
    else if (rule->at == NULL && tests > 0)
        document_error(document, node, "at", "missing; give the path of the value to test");
    else if (rule->at == NULL && rule->status == 0)
        document_error(document, node, NULL, "would match every reply; add `status` or `at`");
    else if (rule->absent && rule->status == 0)
        document_error(document, node, "status", "missing; `absent` would match any failure");
}

const struct error_rules *error_rules_compile(struct compiler *compiler, const struct node *root)
{
    struct document *document = compiler->document;
    struct error_rules *rules = pool_calloc(document->pool, 1, sizeof(*rules));
    const struct node *list = node_child(root, "errors"), *item;
    const struct node *messages = node_child(root, "error_message");
    const struct path **end = rules->messages =
        pool_calloc(document->pool, (messages ? messages->count : 0) + 2, sizeof(struct path *));

    rules->rules = pool_calloc(document->pool, list ? list->count + 1 : 1, sizeof(*rules->rules));
    for (item = node_first_item(list); item != NULL; item = node_next_item(list, item))
        compile_rule(document, item, &rules->rules[rules->count++]);
    for (item = node_first_item(messages); item != NULL; item = node_next_item(messages, item))
        *end++ = path_compile(document, item);

    if (node_child(root, "rate_limit_reset") != NULL)
        settings_read_into(document, node_child(root, "rate_limit_reset"), reset_settings, rules);
    return rules;
}

static bool text_matches(const struct error_rule *rule, const char *text)
{
    size_t len = strlen(text);

    for (const char **start = rule->starts_with; start != NULL && *start != NULL; start++) {
        if (text_starts(text, *start))
            return true;
    }
    for (const char **end = rule->ends_with; end != NULL && *end != NULL; end++) {
        if (len >= strlen(*end) && text_is(text + len - strlen(*end), *end))
            return true;
    }
    if (rule->not_equals != NULL)
        return text_index(rule->not_equals, text) < 0;
    return rule->equals != NULL && text_index(rule->equals, text) >= 0;
}

/* A list matches if any of its items does. */
static bool value_matches(const struct error_rule *rule, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++) {
        if (value_matches(rule, json_array_get(value, i)))
            return true;
    }
    if (json_is_boolean(value))
        return text_matches(rule, json_is_true(value) ? "true" : "false");

    json_t *text = json_as_text(value);
    bool matches =
        text ? text_matches(rule, json_text(text)) : rule->not_equals && json_is_object(value);
    json_decref(text);
    return matches;
}

static bool rule_matches(const struct error_rule *rule, const struct vendor_reply *reply)
{
    if (rule->status != 0 && rule->status != reply->status)
        return false;
    if (rule->path == NULL)
        return true;

    /* A page that is not JSON, such as a proxy's, says nothing by what it lacks. */
    json_t *value = path_read(rule->path, reply->json);
    bool compares = rule->equals || rule->not_equals || rule->starts_with || rule->ends_with;
    bool matches = compares       ? value_matches(rule, value)
                   : rule->absent ? value == NULL && reply->json != NULL
                                  : value != NULL;
    json_decref(value);
    return matches;
}

/* The label proves nothing, since some frameworks call any text HTML. */
bool reply_is_html(const struct vendor_reply *reply)
{
    static const char blank[] = " \t\r\n\xef\xbb\xbf"; /* with the bytes of a byte order mark */
    size_t i = 0;

    while (i < reply->body_len && strchr(blank, reply->body[i]) != NULL)
        i++;
    return i < reply->body_len && reply->body[i] == '<';
}

static enum meaning meaning_of(const struct error_rules *rules, const struct vendor_reply *reply)
{
    for (size_t i = 0; i < rules->count; i++) {
        if (rule_matches(&rules->rules[i], reply))
            return rules->rules[i].means;
    }

    switch (reply->status) {
    case 400:
    case 413:
    case 414:
    case 422:
        return MEANS_INVALID;
    case 401:
        return MEANS_TOKEN_REJECTED;
    case 403:
        return MEANS_MISCONFIGURED;
    case 404:
        return reply_is_html(reply) ? MEANS_ERROR : MEANS_NOT_FOUND;
    case 409:
        return MEANS_CONFLICT;
    default:
        return reply->status == 429     ? MEANS_RATE_LIMITED
               : reply_succeeded(reply) ? MEANS_SUCCESS
                                        : MEANS_ERROR;
    }
}

/* The text stays in the reply, so it can be borrowed. */
static const char *find_message(const struct error_rules *rules, const struct vendor_reply *reply)
{
    const char *message = NULL;

    for (const struct path **path = rules->messages; *path != NULL && message == NULL; path++) {
        json_t *value = path_read(*path, reply->json);

        message = json_text(value);
        json_decref(value);
    }
    return message;
}

/* The transport lets a Retry-After header replace this. */
static void read_reset(const struct error_rules *rules, const struct vendor_reply *reply,
                       struct fault *fault)
{
    const char *text = rules->header ? reply_header(reply, rules->header) : NULL;
    double wait = text ? strtod(text, NULL) * 1000 : 0;

    if (rules->kind == RESET_EPOCH)
        wait -= (double)clock_wall();
    if (wait > 0)
        fault_retry_after(fault, (int64_t)MIN(wait, (double)DAYS(1)));
}

/* False if the meaning makes no sense for this request. */
static bool set_fault(enum meaning meaning, enum request_purpose purpose, struct fault *fault)
{
    if (meaning == MEANS_NOT_FOUND && purpose != FOR_LIST && purpose != FOR_SEARCH)
        fault_set_code(fault, FAULT_USER_NOT_FOUND);
    else if (meaning == MEANS_TOKEN_REJECTED || meaning == MEANS_MISCONFIGURED)
        fault_set_code(fault, FAULT_PROVIDER_MISCONFIGURED);
    else if (meaning == MEANS_RATE_LIMITED)
        fault_set_code(fault, FAULT_RATE_LIMITED);
    else if (meaning == MEANS_UNAVAILABLE)
        fault_set_code(fault, FAULT_PROVIDER_UNAVAILABLE);
    else if (meaning == MEANS_CONFLICT && purpose == FOR_WRITE)
        fault_set(fault, FAULT_CONFLICT,
                  "The change conflicts with another user, or with this user's present state.");
    else if (meaning == MEANS_INVALID && purpose == FOR_WRITE)
        fault_set(fault, FAULT_INVALID_REQUEST, "The provider refuses a field or its value.");
    else if (meaning == MEANS_INVALID && (purpose == FOR_SEARCH || purpose == FOR_LOOKUP))
        fault_set(fault, FAULT_UNSUPPORTED, "This provider refuses this filter or its value.");
    return fault->code != FAULT_NONE;
}

bool error_rules_accept(const struct error_rules *rules, enum request_purpose purpose,
                        const struct vendor_reply *reply, struct result *result)
{
    enum meaning meaning = meaning_of(rules, reply);

    if (meaning == MEANS_SUCCESS)
        return true;

    result->message = find_message(rules, reply);
    result->token_rejected = meaning == MEANS_TOKEN_REJECTED;
    if (set_fault(meaning, purpose, &result->fault)) {
        if (meaning == MEANS_RATE_LIMITED)
            read_reset(rules, reply, &result->fault);
    } else if (reply_succeeded(reply)) {
        fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The provider reports an error.");
    } else {
        result_fail_by_status(result, reply, reply->status);
    }
    return false;
}
