/* GET /users: chooses the providers, has users/listing.c fetch a page, and writes it as JSON. */
#include "gateway/api/access.h"
#include "gateway/api/audit.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/routes/search.h"
#include "gateway/base/text.h"
#include "gateway/upstream/call.h"
#include "gateway/users/listing.h"

struct list_request {
    struct api_request *request;
    struct query query;
    struct cursor cursor;
    struct buf skipped; /* the elements of the reply's `skipped` array, as JSON */
};

static void list_request_free(struct list_request *list)
{
    query_free(&list->query);
    buf_free(&list->skipped);
    pool_free(&list->cursor.tokens);
    mem_free(list);
}

static bool can_sort(const struct capabilities *can, const char *sort)
{
    if (sort_attribute(sort) != NULL)
        sort = sort[0] == '-' ? "-attributes" : "attributes";
    return text_index(can->sorts, sort) >= 0;
}

/* A filter is never dropped: a provider answers the whole query, or not at all. */
static bool can_answer(const struct list_request *list, const struct provider *provider,
                       struct fault *fault)
{
    const struct capabilities *can = &provider->vendor.capabilities;
    const struct query *query = &list->query;

    for (size_t i = 0; provider_can(provider, OP_LIST) && i < query->filter_count; i++) {
        const struct filter *filter = &query->filters[i];

        if (!(can->filters & BIT(filter->kind)))
            return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot filter on `%s`.",
                             filter_names[filter->kind]);
        if (filter->kind == FILTER_ATTRIBUTE && !(can->comparisons & BIT(filter->comparison)))
            return fault_set(fault, FAULT_UNSUPPORTED, "This provider has no operator `%s`.",
                             comparison_names[filter->comparison]);
        if (!access_check_fields(list->request->caller,
                                 access_filter_fields(provider, filter->kind),
                                 "use `q` here, as it also searches", fault))
            return false;
    }
    if (provider_can(provider, OP_LIST) && query->sort != NULL && !can_sort(can, query->sort))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot `sort` by `%s`.",
                         query->sort);
    return upstream_accepts(&(struct vendor_call){provider, {.kind = OP_LIST, .query = query}},
                            fault);
}

static void write_problem(struct buf *out, const struct provider *provider,
                          const struct fault *fault)
{
    buf_puts(out, out->len > 0 ? ",{\"provider\":" : "{\"provider\":");
    json_quote(out, provider->name);
    json_put_member(out, "code", fault_name(fault->code));
    json_put_member(out, "detail", fault->detail);
    buf_putc(out, '}');
}

/*
 * The reason why a record is unreadable may name one of its members, so it is withheld from a
 * caller with hidden fields.
 */
static void write_omission(struct buf *out, const struct caller *caller,
                           const struct omission *omission)
{
    bool withheld = omission->is_record && !access_has_fields(caller, FIELDS_ALL);
    struct buf id = {0};

    if (omission->subject != NULL)
        buf_printf(&id, "%s:%s", omission->provider->name, omission->subject);

    buf_puts(out, out->len > 0 ? ",{\"provider\":" : "{\"provider\":");
    json_quote(out, omission->provider->name);
    json_put_member(out, "code", fault_name(FAULT_PROVIDER_ERROR));
    json_put_member(out, "detail",
                    withheld ? "The provider's record of a user cannot be read."
                             : omission->detail);
    json_put_member(out, "omitted", omission->is_record ? "record" : "remainder");
    json_put_member(out, "id", id.data);
    buf_putc(out, '}');
    buf_free(&id);
}

static bool choose_named_providers(struct list_request *list, const char *names,
                                   struct fault *fault)
{
    struct api_request *request = list->request;
    uint64_t chosen = 0;

    for (size_t len;; names += len + 1) {
        len = strcspn(names, ",");
        request->provider = access_provider(request->config, request->caller, names, len, fault);
        if (request->provider == NULL || !can_answer(list, request->provider, fault))
            return false;
        if (chosen >> request->provider->index & 1)
            return fault_set(fault, FAULT_INVALID_REQUEST, "`provider` names `%s` twice.",
                             request->provider->name);

        chosen |= UINT64_C(1) << request->provider->index;
        list->cursor.providers[list->cursor.count++] = request->provider;
        if (names[len] == '\0')
            return true;
    }
}

static bool choose_capable_providers(struct list_request *list, struct fault *fault)
{
    const struct api_request *request = list->request;
    struct fault reason;

    fault_set(fault, FAULT_UNSUPPORTED, "None of this caller's providers can list users.");

    for (size_t i = 0; i < request->config->provider_count; i++) {
        const struct provider *provider = &request->config->providers[i];

        if (!access_has_provider(request->caller, provider))
            continue;
        if (can_answer(list, provider, &reason)) {
            list->cursor.providers[list->cursor.count++] = provider;
            continue;
        }
        write_problem(&list->skipped, provider, &reason);
        if (provider_can(provider, OP_LIST) && fault->code != FAULT_FORBIDDEN)
            fault_set(fault, reason.code, "No provider can answer this query. `%s`: %.200s",
                      provider->name, reason.detail);
    }
    return list->cursor.count > 0;
}

static void write_page(const struct list_request *list, const struct page *page, struct buf *out)
{
    const struct cursor *cursor = &list->cursor;
    struct buf errors = {0};

    buf_puts(out, "{\"users\":[");
    for (size_t i = 0; i < page->user_count; i++) {
        buf_puts(out, i > 0 ? "," : "");
        access_write_user(list->request->caller, page->users[i], FIELDS_ALL, out);
        audit_note_user(list->request, page->users[i]);
    }
    buf_putc(out, ']');
    if (page->total >= 0)
        buf_printf(out, ",\"total\":%lld", (long long)page->total);

    buf_puts(out, page->more ? ",\"next_cursor\":\"" : ",\"next_cursor\":null");
    if (page->more) {
        cursor_write(cursor, &list->request->config->keyring, out);
        buf_putc(out, '"');
    }
    if (list->skipped.len > 0)
        buf_printf(out, ",\"skipped\":[%s]", list->skipped.data);

    for (size_t i = 0; i < cursor->count; i++) {
        if (page->faults[i].code != FAULT_NONE)
            write_problem(&errors, cursor->providers[i], &page->faults[i]);
    }
    for (size_t i = 0; i < page->omission_count; i++)
        write_omission(&errors, list->request->caller, &page->omissions[i]);
    if (errors.len > 0)
        buf_printf(out, ",\"partial\":true,\"errors\":[%s]", errors.data);
    buf_putc(out, '}');
    buf_free(&errors);
}

static void on_page(void *arg, const struct page *page)
{
    struct list_request *list = arg;
    struct api_request *request = list->request;
    size_t failed = 0;

    if (page->all_failed) {
        while (page->faults[failed].code == FAULT_NONE)
            failed++;
        request->provider = list->cursor.providers[failed];
        api_fail(request, &page->faults[failed]);
    } else {
        write_page(list, page, api_reply_body(request));
        api_reply_json(request, 200);
    }
    list_request_free(list);
}

static bool prepare(struct list_request *list, size_t *limit, struct fault *fault)
{
    struct api_request *request = list->request;
    const char *names = params_get(&request->params, "provider");
    const char *given = params_get(&request->params, "cursor");

    if (!search_parse(&request->params, &list->query, limit, fault) ||
        !access_check_query(request->caller, &list->query, fault) ||
        !(names ? choose_named_providers(list, names, fault)
                : choose_capable_providers(list, fault)))
        return false;

    request->provider = list->cursor.count == 1 ? list->cursor.providers[0] : NULL;
    return given == NULL || cursor_read(&list->cursor, &request->config->keyring, given) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "The `cursor` was altered, or belongs to another query. Send it with the "
                     "providers, filters and sort of the page that gave it, or start again.");
}

static void take_quota(void *arg, const struct provider *provider, struct fault *fault)
{
    const struct list_request *list = arg;

    api_may_wait_for(list->request, provider, fault);
}

void handle_list(struct api_request *request)
{
    struct list_request *list = NEW(struct list_request);
    struct fault fault;
    size_t limit;

    list->request = request;
    list->cursor.query = &list->query;
    if (prepare(list, &limit, &fault)) {
        listing_start(&list->cursor, limit, take_quota, on_page, list);
    } else {
        api_fail(request, &fault);
        list_request_free(list);
    }
}
