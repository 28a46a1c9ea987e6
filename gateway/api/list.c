/* GET /users */
#include "gateway/api/access.h"
#include "gateway/api/audit.h"
#include "gateway/api/handlers.h"
#include "gateway/api/search.h"
#include "gateway/base/text.h"
#include "gateway/directory/listing.h"
#include "gateway/upstream/call.h"

struct list {
    struct visit *visit;
    struct query query;
    struct walk walk;
    struct buf skipped; /* the members of that array */
};

static void list_free(struct list *list)
{
    query_free(&list->query);
    buf_free(&list->skipped);
    pool_free(&list->walk.tokens);
    mem_free(list);
}

static bool can_sort(const struct abilities *can, const char *sort)
{
    if (sort_attribute(sort) != NULL)
        sort = sort[0] == '-' ? "-attributes" : "attributes";
    return text_index(can->sorts, sort) >= 0;
}

/* A filter is never dropped: a provider answers the whole query, or not at all. */
static bool can_answer(const struct list *list, const struct provider *provider,
                       struct fault *fault)
{
    const struct abilities *can = &provider->vendor.abilities;
    const struct query *query = &list->query;

    for (size_t i = 0; provider_can(provider, OP_LIST) && i < query->filter_count; i++) {
        const struct filter *filter = &query->filters[i];

        if (!(can->filters & BIT(filter->kind)))
            return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot filter on `%s`.",
                             filter_names[filter->kind]);
        if (filter->kind == FILTER_ATTRIBUTE && !(can->comparisons & BIT(filter->comparison)))
            return fault_set(fault, FAULT_UNSUPPORTED, "This provider has no operator `%s`.",
                             comparison_names[filter->comparison]);
        if (!access_check_fields(list->visit->caller, access_filter_fields(provider, filter->kind),
                                 "use `q` here, as it also searches", fault))
            return false;
    }
    if (provider_can(provider, OP_LIST) && query->sort != NULL && !can_sort(can, query->sort))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot `sort` by `%s`.",
                         query->sort);
    return upstream_accepts(&(struct order){provider, {.kind = OP_LIST, .query = query}}, fault);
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

/* The reason for a record may name one of its members, so it is not for callers with `fields`. */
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

static bool choose_named(struct list *list, const char *names, struct fault *fault)
{
    struct visit *visit = list->visit;
    uint64_t chosen = 0;

    for (size_t len;; names += len + 1) {
        len = strcspn(names, ",");
        visit->provider = access_provider(visit->config, visit->caller, names, len, fault);
        if (visit->provider == NULL || !can_answer(list, visit->provider, fault))
            return false;
        if (chosen >> visit->provider->index & 1)
            return fault_set(fault, FAULT_INVALID_REQUEST, "`provider` names `%s` twice.",
                             visit->provider->name);

        chosen |= UINT64_C(1) << visit->provider->index;
        list->walk.providers[list->walk.count++] = visit->provider;
        if (names[len] == '\0')
            return true;
    }
}

static bool choose_able(struct list *list, struct fault *fault)
{
    const struct visit *visit = list->visit;
    struct fault reason;

    fault_set(fault, FAULT_UNSUPPORTED, "None of this caller's providers can list users.");

    for (size_t i = 0; i < visit->config->provider_count; i++) {
        const struct provider *provider = &visit->config->providers[i];

        if (!access_has_provider(visit->caller, provider))
            continue;
        if (can_answer(list, provider, &reason)) {
            list->walk.providers[list->walk.count++] = provider;
            continue;
        }
        write_problem(&list->skipped, provider, &reason);
        if (provider_can(provider, OP_LIST) && fault->code != FAULT_FORBIDDEN)
            fault_set(fault, reason.code, "No provider can answer this query. `%s`: %.200s",
                      provider->name, reason.detail);
    }
    return list->walk.count > 0;
}

static void write_page(const struct list *list, const struct page *page, struct buf *out)
{
    const struct walk *walk = &list->walk;
    struct buf errors = {0};

    buf_puts(out, "{\"users\":[");
    for (size_t i = 0; i < page->user_count; i++) {
        buf_puts(out, i > 0 ? "," : "");
        access_write_user(list->visit->caller, page->users[i], FIELDS_ALL, out);
        audit_note_user(list->visit, page->users[i]);
    }
    buf_putc(out, ']');
    if (page->total >= 0)
        buf_printf(out, ",\"total\":%lld", (long long)page->total);

    buf_puts(out, page->more ? ",\"next_cursor\":\"" : ",\"next_cursor\":null");
    if (page->more) {
        cursor_write(walk, &list->visit->config->keyring, out);
        buf_putc(out, '"');
    }
    if (list->skipped.len > 0)
        buf_printf(out, ",\"skipped\":[%s]", list->skipped.data);

    for (size_t i = 0; i < walk->count; i++) {
        if (page->faults[i].code != FAULT_NONE)
            write_problem(&errors, walk->providers[i], &page->faults[i]);
    }
    for (size_t i = 0; i < page->omission_count; i++)
        write_omission(&errors, list->visit->caller, &page->omissions[i]);
    if (errors.len > 0)
        buf_printf(out, ",\"partial\":true,\"errors\":[%s]", errors.data);
    buf_putc(out, '}');
    buf_free(&errors);
}

static void on_page(void *arg, const struct page *page)
{
    struct list *list = arg;
    struct visit *visit = list->visit;
    size_t failed = 0;

    if (page->all_failed) {
        while (page->faults[failed].code == FAULT_NONE)
            failed++;
        visit->provider = list->walk.providers[failed];
        visit_fail(visit, &page->faults[failed]);
    } else {
        write_page(list, page, visit_out(visit));
        visit_reply_json(visit, 200);
    }
    list_free(list);
}

static bool prepare(struct list *list, size_t *limit, struct fault *fault)
{
    struct visit *visit = list->visit;
    const char *names = params_get(&visit->params, "provider");
    const char *cursor = params_get(&visit->params, "cursor");

    if (!search_parse(&visit->params, &list->query, limit, fault) ||
        !access_check_query(visit->caller, &list->query, fault) ||
        !(names ? choose_named(list, names, fault) : choose_able(list, fault)))
        return false;

    visit->provider = list->walk.count == 1 ? list->walk.providers[0] : NULL;
    return cursor == NULL || cursor_read(&list->walk, &visit->config->keyring, cursor) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "The `cursor` was altered, or belongs to another query. Send it with the "
                     "providers, filters and sort of the page that gave it, or start again.");
}

static void take_quota(void *arg, const struct provider *provider, struct fault *fault)
{
    const struct list *list = arg;

    visit_may_wait_for(list->visit, provider, fault);
}

void handle_list(struct visit *visit)
{
    struct list *list = NEW(struct list);
    struct fault fault;
    size_t limit;

    list->visit = visit;
    list->walk.query = &list->query;
    if (prepare(list, &limit, &fault)) {
        listing_start(&list->walk, limit, take_quota, on_page, list);
    } else {
        visit_fail(visit, &fault);
        list_free(list);
    }
}
