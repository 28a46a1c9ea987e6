#include "adapters/rest/read.h"

#include "adapters/common/results.h"
#include "gateway/base/text.h"

/* Nobody is likely to have this id, and most vendors take it as well-formed. */
#define PROBE_SUBJECT "00000000-0000-4000-8000-000000000000"

static const struct setting read_settings[] = {
    {SETTING(struct read_rules, aliases, SETTING_BOOL)},
    {0},
};

struct read_many_keys {
    int64_t max;
    const struct node *join;
};

static const struct setting read_many_settings[] = {
    {SETTING(struct read_many_keys, max, SETTING_NUMBER), .fallback = "50", .min = 2, .max = 1000},
    {SETTING(struct read_many_keys, join, SETTING_NODE)},
    {0},
};

void read_compile(struct compiler *compiler, const struct node *node, const struct node *headers,
                  struct read_rules *rules)
{
    const struct endpoint_kind kind = {.variables = BIT(VAR_SUBJECT),
                                       .more = {{read_settings, rules}}};

    rules->endpoint = endpoint_compile(compiler, node, headers, &kind);
}

regex_t *read_compile_pattern(struct document *document, const struct node *node)
{
    const char *text = node ? document_text(document, node) : NULL;
    struct buf whole = {0};

    if (text == NULL)
        return NULL;

    regex_t *pattern = pool_calloc(document->pool, 1, sizeof(*pattern));
    buf_printf(&whole, "^(%s)$", text);

    /* Perl's \d would compile too, and then match no digit. */
    bool valid = text[0] != '\0' && strstr(text, "\\d") == NULL &&
                 regcomp(pattern, whole.data, REG_EXTENDED | REG_NOSUB) == 0;
    buf_free(&whole);
    if (!valid)
        document_error(document, node, NULL,
                       "must be a POSIX extended regular expression, such as \"[0-9a-f-]{36}\"");
    return valid ? pattern : NULL;
}

const struct rest_endpoint *read_many_compile(struct compiler *compiler, const struct node *node,
                                              const struct node *headers, struct capabilities *can)
{
    struct read_many_keys keys = {0};
    const struct endpoint_kind kind = {.variables = BIT(VAR_SUBJECTS),
                                       .join = template_expand(compiler, node_child(node, "join")),
                                       .more = {{read_many_settings, &keys}}};
    const struct rest_endpoint *endpoint = endpoint_compile(compiler, node, headers, &kind);

    can->many_size = (size_t)keys.max;
    return endpoint;
}

bool read_build_request(const struct rest_endpoint *endpoint, const struct operation *op,
                        const struct arguments *arguments, struct vendor_request *request,
                        struct fault *fault)
{
    struct draft draft;

    if (!draft_start(&draft, endpoint, arguments, request, fault))
        return false;
    draft_finish(&draft);
    auth_apply(&description_of(op)->auth, op, request);
    request->repeatable = true;
    return true;
}

static bool is_asked_for(const struct operation *op, const json_t *user)
{
    return text_is(json_get_text(user, "subject"), op->subject);
}

json_t *read_take_user(const struct read_rules *rules, const struct operation *op,
                       const struct vendor_reply *reply, struct result *result)
{
    const struct description *description = description_of(op);
    json_t *records = endpoint_records(rules->endpoint, reply, result), *record = NULL;

    if (records == NULL)
        return NULL;

    /* A read that is really a search may find others too. */
    for (size_t i = 0; i < json_array_size(records) && result->fault.code == FAULT_NONE &&
                       !is_asked_for(op, result->user);
         i++) {
        record = json_array_get(records, i);
        json_decref(result->user);
        result->user = user_map_apply(description->user, record, result);
    }
    json_decref(records);

    /* Without `aliases`, the engine refuses another user as a fault of the vendor's. */
    if (record == NULL ||
        (rules->aliases && result->user != NULL && !is_asked_for(op, result->user))) {
        result_free(result);
        fault_set_code(&result->fault, FAULT_USER_NOT_FOUND);
    }
    return result->user ? record : NULL;
}

void read_take_users(const struct user_map *map, const json_t *records, struct result *result)
{
    result->users = json_array();

    for (size_t i = 0; i < json_array_size(records); i++) {
        struct result row = {0};
        json_t *user = user_map_apply(map, json_array_get(records, i), &row);

        json_array_append_new(result->users,
                              user ? user : user_unreadable(row.subject, row.fault.detail));
        result_free(&row);
    }
}

static bool could_exist(const struct operation *op, const char *subject)
{
    const regex_t *pattern = description_of(op)->subject_pattern;

    return pattern == NULL || regexec(pattern, subject, 0, NULL, 0) == 0;
}

bool read_build(const struct operation *op, struct vendor_request *request, struct fault *fault)
{
    if (!could_exist(op, op->subject))
        return fault_set_code(fault, FAULT_USER_NOT_FOUND);
    return read_build_request(description_of(op)->read.endpoint, op,
                              &(struct arguments){.subject = op->subject}, request, fault);
}

void read_reply(const struct operation *op, const struct vendor_reply *reply, struct result *result)
{
    if (error_rules_accept(description_of(op)->errors, FOR_USER, reply, result))
        read_take_user(&description_of(op)->read, op, reply, result);
}

/* The engine splits a batch that is an invalid request, down to reads by id. */
bool read_many_build(const struct operation *op, struct vendor_request *request,
                     struct fault *fault)
{
    const char **subjects = mem_calloc(op->vendor->capabilities.many_size + 1, sizeof(*subjects));
    size_t count = 0;

    for (const char *const *subject = op->subjects; *subject != NULL; subject++) {
        if (could_exist(op, *subject))
            subjects[count++] = *subject;
    }

    bool built =
        count > 0 && read_build_request(description_of(op)->read_many, op,
                                        &(struct arguments){.subjects = subjects}, request, fault);
    mem_free(subjects);
    return built || fault_set(fault, FAULT_INVALID_REQUEST, "These ids cannot be read together.");
}

/*
 * A vendor may refuse the whole request for one malformed id, cap its reply, or give an id such as
 * `-7` a meaning of its own. So only a read by id can tell that a user does not exist.
 */
void read_many_reply(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    const struct description *description = description_of(op);
    json_t *records = NULL;

    if (error_rules_accept(description->errors, FOR_LOOKUP, reply, result))
        records = endpoint_records(description->read_many, reply, result);
    if (records != NULL)
        read_take_users(description->user, records, result);
    json_decref(records);

    result->inconclusive = true;
    if (result->fault.code == FAULT_UNSUPPORTED || result->fault.code == FAULT_USER_NOT_FOUND)
        result_read_each_by_id(result);
}

bool read_probe_build(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    return read_build_request(description_of(op)->read.endpoint, op,
                              &(struct arguments){.subject = PROBE_SUBJECT}, request, fault);
}

/* A vendor that gets as far as refusing the id has accepted the credentials. */
void read_probe_reply(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (error_rules_accept(description_of(op)->errors, FOR_LOOKUP, reply, result) &&
        reply->json == NULL)
        result_fail_by_status(result, reply, reply->status);
    if (result->fault.code == FAULT_UNSUPPORTED && reply_is_html(reply))
        result_fail_by_status(result, reply, reply->status);
    if (result->fault.code == FAULT_UNSUPPORTED || result->fault.code == FAULT_USER_NOT_FOUND)
        result_free(result);
}
