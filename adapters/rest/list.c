#include "adapters/rest/list.h"

#include <locale.h>
#include <strings.h>
#include <wchar.h>
#include <wctype.h>

#include "adapters/rest/paging.h"
#include "adapters/rest/read.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

#define VALUE_VARIABLES (BIT(VAR_VALUE) | BIT(VAR_LOWERCASE_VALUE))

/* The vendor's search may be loose, so the users that it finds are compared with these filters. */
#define EXACT_FILTERS (BIT(FILTER_EMAIL) | BIT(FILTER_PHONE_NUMBER))

/* A filter is either parameters that are added to the list's request, or a request of its own. */
struct filter_rule {
    enum filter_kind kind;
    const char *attribute; /* FILTER_ATTRIBUTE only */
    const struct json_template *params;
    const struct rest_endpoint *lookup;
    struct filter_rule *next;
};

struct list_rules {
    const struct rest_endpoint *endpoint; /* NULL if there are only look-ups */
    const struct paging_rules *paging;
    struct filter_rule *filters;
};

struct list_keys {
    const struct node *paging, *filters;
    bitset searched;
};

static const struct setting list_settings[] = {
    {SETTING(struct list_keys, paging, SETTING_NODE)},
    {SETTING(struct list_keys, filters, SETTING_NODE)},
    {SETTING(struct list_keys, searched, SETTING_CHOICES), .choices = field_names},
    {0},
};

static const struct filter_rule *find_rule(const struct list_rules *rules, enum filter_kind kind,
                                           const char *attribute)
{
    const struct filter_rule *rule = rules->filters;

    while (rule != NULL && (rule->kind != kind ||
                            (kind == FILTER_ATTRIBUTE && !text_is(rule->attribute, attribute))))
        rule = rule->next;
    return rule;
}

static bool has_param(const struct json_template *params, const char *name)
{
    for (const struct json_template *param = params ? params->first : NULL; param != NULL;
         param = param->next) {
        if (text_is(param->key, name))
            return true;
    }
    return false;
}

/* Compiling */

/* NULL if the filter is removed, or after reporting that it cannot be added. */
static struct filter_rule *add_rule(struct compiler *compiler, const struct node *node,
                                    const struct user_map *user, struct list_rules *rules)
{
    struct document *document = compiler->document;
    bool on_attribute = text_starts(node->key, ATTRIBUTE_PREFIX);
    const char *attribute = on_attribute ? node->key + strlen(ATTRIBUTE_PREFIX) : NULL;
    int kind = on_attribute ? FILTER_ATTRIBUTE : text_index(filter_names, node->key);

    if (compiler_is_removed(compiler, node->key))
        return NULL;

    if (kind < 0 ||
        (kind == FILTER_ATTRIBUTE && !text_only(on_attribute ? attribute : "", TEXT_ALNUM "_"))) {
        document_error(document, node, NULL,
                       "unknown filter; the nearest is \"%s\", and a custom one is written "
                       "attributes.NAME",
                       field_name_suggest(node->key, filter_names));
    } else if (find_rule(rules, kind, attribute) != NULL) {
        document_error(document, node, NULL,
                       "is under both list.filters and lookup; remove one, or set it to null");
    } else if ((BIT(kind) & EXACT_FILTERS) && !(user_map_fields(user) & BIT(filter_field(kind)))) {
        document_error(document, node, NULL,
                       "results are compared with this field, so map it under `user` too");
    } else {
        struct filter_rule *rule = pool_calloc(document->pool, 1, sizeof(*rule));

        *rule = (struct filter_rule){kind, attribute, .next = rules->filters};
        return rules->filters = rule;
    }
    return NULL;
}

static void compile_params(struct compiler *compiler, const struct node *node,
                           const struct list_rules *rules, struct filter_rule *rule)
{
    const struct rest_endpoint *list = rules->endpoint;
    struct template_rules allowed = {VALUE_VARIABLES, list->rules.escape};
    size_t errors_before = compiler->document->errors->len;

    if (!compiler_is_map(compiler, node, "{mail: \"{value}\"}"))
        return;

    rule->params = json_template_compile(compiler, node, &allowed);
    if (allowed.used == 0 && compiler->document->errors->len == errors_before)
        document_error(compiler->document, node, NULL, "never uses {value}; put it in a parameter");

    for (const struct node *param = node->first; param != NULL; param = param->next) {
        if (paging_uses(rules->paging, param->key) ||
            has_param(list->body ? list->body : list->query, param->key))
            document_error(compiler->document, param, NULL,
                           "the list sends this parameter already; use another");
    }
}

static void check_fixed_params(struct document *document, const struct node *params,
                               const struct paging_rules *paging)
{
    for (const struct node *param = params ? params->first : NULL; param; param = param->next) {
        if (paging_uses(paging, param->key))
            document_error(document, param, NULL, "is sent by `paging` already; remove it here");
    }
}

static void state_capabilities(const struct list_rules *rules, struct capabilities *can)
{
    static const char *const no_sorts[] = {NULL};

    for (const struct filter_rule *rule = rules->filters; rule != NULL; rule = rule->next) {
        can->filters |= BIT(rule->kind);
        can->filters_by_token |= rule->lookup ? BIT(rule->kind) : BIT(rule->kind) & EXACT_FILTERS;
    }
    can->comparisons = BIT(COMPARE_EQ);
    can->sorts = no_sorts;
}

const struct list_rules *list_compile(struct compiler *compiler, const struct node *root,
                                      const struct user_map *user, struct capabilities *can)
{
    const struct node *headers = node_child(root, "headers"), *lookups = node_child(root, "lookup");
    struct document *document = compiler->document;
    struct list_rules *rules = pool_calloc(document->pool, 1, sizeof(*rules));
    struct list_keys keys = {.searched = FIELDS_ALL};
    struct filter_rule *rule;

    rules->endpoint = endpoint_compile(compiler, node_child(root, "list"), headers,
                                       &(struct endpoint_kind){.more = {{list_settings, &keys}}});
    rules->paging = paging_compile(compiler, keys.paging, can);
    if (rules->endpoint != NULL)
        check_fixed_params(
            document,
            node_child(node_child(root, "list"), rules->endpoint->body ? "body" : "query"),
            rules->paging);

    if (rules->endpoint != NULL &&
        compiler_is_map(compiler, keys.filters, "{email: {mail: \"{value}\"}}")) {
        for (const struct node *node = keys.filters->first; node != NULL; node = node->next) {
            if ((rule = add_rule(compiler, node, user, rules)) != NULL)
                compile_params(compiler, node, rules, rule);
        }
    }
    if (compiler_is_map(compiler, lookups, "{email: {path: \"/by-email/{value}\"}}")) {
        for (const struct node *node = lookups->first; node != NULL; node = node->next) {
            if ((rule = add_rule(compiler, node, user, rules)) != NULL)
                rule->lookup = endpoint_compile(
                    compiler, node, headers, &(struct endpoint_kind){.variables = VALUE_VARIABLES});
        }
    }

    can->searched = keys.searched;
    state_capabilities(rules, can);
    return rules->endpoint != NULL || rules->filters != NULL ? rules : NULL;
}

bool list_has_everyone(const struct list_rules *rules)
{
    return rules != NULL && rules->endpoint != NULL;
}

/* Requests */

static const struct filter_rule *rule_of(const struct operation *op, size_t index)
{
    const struct filter *filter = &op->query->filters[index];

    return find_rule(description_of(op)->list, filter->kind, filter->attribute);
}

/* The request of the query's look-up, or NULL if the list's own is used. */
static const struct rest_endpoint *lookup_of(const struct operation *op)
{
    return op->query->filter_count > 0 ? rule_of(op, 0)->lookup : NULL;
}

static bool is_sifting(const struct operation *op)
{
    return query_filter(op->query, FILTER_EMAIL) || query_filter(op->query, FILTER_PHONE_NUMBER);
}

/* Appends the filter's value as the vendor spells it. */
static void write_value(const struct operation *op, const struct filter *filter, struct buf *out)
{
    const json_t *value =
        json_is_array(filter->value) ? json_array_get(filter->value, 0) : filter->value;
    char date[DATE_SIZE];

    if (filter->kind == FILTER_CREATED_FROM || filter->kind == FILTER_CREATED_TO)
        buf_puts(out, date_format(date, json_integer_value(value)));
    else if (json_text(value) == NULL)
        json_write(out, value);
    else
        buf_puts(out, user_map_strip_prefix(description_of(op)->user, filter_field(filter->kind),
                                            json_text(value)));
}

static bool add_filter(const struct operation *op, size_t index, struct draft *draft,
                       struct fault *fault)
{
    struct buf text = {0};
    const char *name;
    json_t *value;

    write_value(op, &op->query->filters[index], &text);

    json_t *params = json_template_render(rule_of(op, index)->params,
                                          &(struct arguments){.value = buf_text(&text)}, fault);
    json_object_foreach (params, name, value)
        draft_add(draft, name, json_incref(value));

    bool added = params != NULL;
    json_decref(params);
    buf_free(&text);
    return added;
}

/* Builds all but the paging and the credentials. The draft has to be finished either way. */
static bool start_request(const struct operation *op, struct draft *draft,
                          struct vendor_request *request, struct fault *fault)
{
    const struct rest_endpoint *lookup = lookup_of(op);
    struct buf text = {0};

    if (lookup != NULL)
        write_value(op, &op->query->filters[0], &text);

    bool built = draft_start(draft, lookup ? lookup : description_of(op)->list->endpoint,
                             &(struct arguments){.value = buf_text(&text)}, request, fault);
    for (size_t i = 0; built && lookup == NULL && i < op->query->filter_count; i++)
        built = add_filter(op, i, draft, fault);
    buf_free(&text);
    return built;
}

/* A vendor would heed only one of two parameters of the same name. */
static bool can_combine(const struct filter_rule *a, const struct filter_rule *b)
{
    if (a->lookup != NULL || b->lookup != NULL)
        return false;
    for (const struct json_template *param = a->params->first; param; param = param->next) {
        if (has_param(b->params, param->key))
            return false;
    }
    return true;
}

static bool check_filter(const struct operation *op, size_t index, struct fault *fault)
{
    const struct filter *filter = &op->query->filters[index];
    const struct filter_rule *rule = rule_of(op, index);

    if (rule == NULL || (filter->kind == FILTER_ATTRIBUTE && filter->comparison != COMPARE_EQ))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot filter on `%s%s%.64s`.",
                         filter_names[filter->kind], filter->attribute ? "." : "",
                         filter->attribute ? filter->attribute : "");
    if (json_is_array(filter->value) && json_array_size(filter->value) != 1)
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider takes one `%s` at a time.",
                         filter_names[filter->kind]);

    for (size_t i = 0; i < index; i++) {
        if (!can_combine(rule, rule_of(op, i)))
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "This provider cannot filter on `%s` and `%s` together.",
                             filter_names[op->query->filters[i].kind], filter_names[filter->kind]);
    }
    return true;
}

bool list_check(const struct operation *op, struct fault *fault)
{
    struct vendor_request request = {0};
    struct draft draft;

    if (op->query->filter_count == 0)
        return list_has_everyone(description_of(op)->list) ||
               fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot list everyone. GET /providers lists its filters.");

    for (size_t i = 0; i < op->query->filter_count; i++) {
        if (!check_filter(op, i, fault))
            return false;
    }

    /* Only building the request shows whether each value can be written in its place. */
    bool possible = start_request(op, &draft, &request, fault);
    json_decref(draft.body);
    buf_free(&request.url);
    buf_free(&request.headers);
    return possible;
}

bool list_build(const struct operation *op, struct vendor_request *request, struct fault *fault)
{
    const struct description *description = description_of(op);
    struct draft draft;
    bool built = start_request(op, &draft, request, fault);

    if (built && lookup_of(op) == NULL)
        paging_add(description->list->paging, op, is_sifting(op), &draft);
    draft_finish(&draft);
    if (built)
        auth_apply(&description->auth, op, request);
    request->repeatable = true;
    return built;
}

/* Replies */

/* Both cases have to agree, or the Kelvin sign would pass for a k. */
static bool is_same_letters(const char *a, const char *b)
{
    while (*a != '\0' && *b != '\0') {
        wchar_t x, y;
        size_t a_len = mbrtowc(&x, a, strlen(a), &(mbstate_t){0});
        size_t b_len = mbrtowc(&y, b, strlen(b), &(mbstate_t){0});

        if (a_len > strlen(a) || b_len > strlen(b) || towlower((wint_t)x) != towlower((wint_t)y) ||
            towupper((wint_t)x) != towupper((wint_t)y))
            return false;
        a += a_len;
        b += b_len;
    }
    return *a == *b;
}

static bool is_same_but_for_case(const char *a, const char *b)
{
    if (text_is_token(a) || text_is_token(b) || strcasecmp(a, b) == 0)
        return strcasecmp(a, b) == 0;

    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL), previous = uselocale(utf8);
    bool same = is_same_letters(a, b);

    uselocale(previous);
    if (utf8 != NULL)
        freelocale(utf8);
    return same;
}

static bool matches_exactly(const struct query *query, const json_t *user)
{
    for (size_t i = 0; i < query->filter_count; i++) {
        const struct filter *filter = &query->filters[i];

        if (!(BIT(filter->kind) & EXACT_FILTERS))
            continue;

        const char *found = json_get_text(user, field_names[filter_field(filter->kind)]);
        if (found == NULL || !is_same_but_for_case(found, json_text(filter->value)))
            return false;
    }
    return true;
}

/* A record that cannot be read may be the one that was looked for, so it is still reported. */
static void keep_exact_matches(const struct query *query, json_t *users)
{
    for (size_t i = json_array_size(users); i-- > 0;) {
        const json_t *user = json_array_get(users, i);

        if (user_why_unreadable(user) == NULL && !matches_exactly(query, user))
            json_array_remove(users, i);
    }
}

void list_reply(const struct operation *op, const struct vendor_reply *reply, struct result *result)
{
    const struct description *description = description_of(op);
    const struct list_rules *list = description->list;
    const struct rest_endpoint *lookup = lookup_of(op);
    enum request_purpose purpose = lookup                        ? FOR_LOOKUP
                                   : op->query->filter_count > 0 ? FOR_SEARCH
                                                                 : FOR_LIST;

    if (!error_rules_accept(description->errors, purpose, reply, result)) {
        if (result->fault.code == FAULT_USER_NOT_FOUND) {
            result_free(result);
            result->users = json_array();
        }
        paging_read_refusal(list->paging, op, is_sifting(op), reply, result);
    } else {
        json_t *records = endpoint_records(lookup ? lookup : list->endpoint, reply, result);

        if (records != NULL)
            read_take_users(description->user, records, result);
        if (lookup == NULL)
            paging_read(list->paging, op, is_sifting(op), reply, result);
        json_decref(records);
    }
    keep_exact_matches(op->query, result->users);
}
