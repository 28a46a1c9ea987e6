#include "adapters/rest/paging.h"

#include <inttypes.h>
#include <stdlib.h>

#include "adapters/common/results.h"
#include "adapters/rest/errors.h"
#include "adapters/rest/link.h"
#include "gateway/base/crypto.h"
#include "gateway/base/text.h"

enum {
    PAGE_SIZE_MAX = 10000,
    LATER_PAGE_SIZE_MIN = 20,
};

enum paging_kind { BY_OFFSET, BY_PAGE, BY_TOKEN, UNPAGED };

static const char *const kind_names[] = {"offset", "page", "token", NULL};

struct paging_rules {
    int kind;
    const char *param;
    const char *size_param;
    int64_t max;
    int64_t first;
    int64_t ceiling;
    bool next_link;
    const char *total_header;
    const struct node *next, *next_url, *total;
    const struct path *next_path, *total_path;
};

static const struct setting paging_settings[] = {
    {SETTING(struct paging_rules, kind, SETTING_CHOICE), .choices = kind_names,
     .flags = SETTING_REQUIRED},
    {SETTING(struct paging_rules, param, SETTING_TEXT), .flags = SETTING_REQUIRED},
    {SETTING(struct paging_rules, size_param, SETTING_TEXT)},
    {SETTING(struct paging_rules, max, SETTING_NUMBER), .fallback = "100", .min = 1,
     .max = PAGE_SIZE_MAX},
    {SETTING(struct paging_rules, first, SETTING_NUMBER), .max = 1},
    {SETTING(struct paging_rules, ceiling, SETTING_NUMBER), .min = 1, .max = INT32_MAX},
    {SETTING(struct paging_rules, next, SETTING_NODE)},
    {SETTING(struct paging_rules, next_url, SETTING_NODE)},
    {SETTING(struct paging_rules, next_link, SETTING_BOOL)},
    {SETTING(struct paging_rules, total, SETTING_NODE)},
    {SETTING(struct paging_rules, total_header, SETTING_TEXT)},
    {0},
};

/* What our own tokens hold about the pages that come before. */
struct place {
    int64_t pages;
    int64_t rows;
    uint64_t first_hash, last_hash;
};

static void check_rules(struct document *document, const struct node *node,
                        const struct paging_rules *paging)
{
    int sources = !!paging->next + !!paging->next_url + paging->next_link;

    if (paging->kind == BY_TOKEN && sources != 1)
        document_error(document, node, NULL,
                       "say where the token is, with one of `next: PATH`, `next_url: PATH` and "
                       "`next_link: true`");
    if (paging->kind != BY_TOKEN && sources > 0)
        document_error(document, node, NULL, "next, next_url and next_link need `kind: token`");
    if (paging->kind == BY_PAGE && node_child(node, "first") == NULL)
        document_error(document, node, "first", "missing; is the first page 0 or 1?");
    if (paging->kind == BY_TOKEN && (paging->ceiling > 0 || node_child(node, "first") != NULL))
        document_error(document, node, NULL, "first and ceiling do not go with `kind: token`");
    if (paging->ceiling % paging->max != 0)
        document_error(document, node, "ceiling",
                       "must be a multiple of `max`, or the last page would reach past it");
    if (text_is(paging->param, paging->size_param))
        document_error(document, node, "size_param", "is the same as `param`; use another");
    if (paging->total != NULL && paging->total_header != NULL)
        document_error(document, node, "total_header", "give either this or `total`, not both");
}

const struct paging_rules *paging_compile(struct compiler *compiler, const struct node *node,
                                          struct capabilities *can)
{
    struct document *document = compiler->document;
    struct paging_rules *paging = pool_calloc(document->pool, 1, sizeof(*paging));

    *paging = (struct paging_rules){.kind = UNPAGED, .max = PAGE_SIZE_MAX};
    if (node != NULL && settings_read_into(document, node, paging_settings, paging)) {
        check_rules(document, node, paging);
        paging->next_path = path_compile(document, paging->next ? paging->next : paging->next_url);
        paging->total_path = path_compile(document, paging->total);
    }

    can->paging = paging->kind == BY_OFFSET && paging->ceiling == 0 ? PAGING_OFFSET : PAGING_TOKEN;
    can->page_size = (size_t)paging->max;
    return paging;
}

bool paging_uses(const struct paging_rules *paging, const char *name)
{
    return text_is(paging->param, name) || text_is(paging->size_param, name);
}

static struct place place_of(const struct operation *op)
{
    struct place place = {.rows = op->offset};
    const char *token = op->carry ? json_get_text(op->carry, "token") : op->page_token;
    char *rest;

    if (token != NULL) {
        int64_t pages = strtoll(token, &rest, 10), rows = strtoll(rest, &rest, 10);

        place.pages = MIN(MAX(pages, 0), INT32_MAX);
        place.rows = MIN(MAX(rows, 0), INT32_MAX);
        place.first_hash = strtoull(rest, &rest, 16);
        place.last_hash = strtoull(rest, NULL, 16);
    }
    return place;
}

static int64_t size_of(const struct paging_rules *paging, const struct operation *op, bool sifting)
{
    /* Only pages of the largest size are sure to end exactly at the ceiling. */
    if (sifting || (paging->ceiling > 0 && op->by_token))
        return paging->max;

    /* A vendor may hide rows after paging. If those filled a tiny page, it would seem the end. */
    if (!op->by_token && op->offset > 0)
        return MIN(MAX((int64_t)op->limit, LATER_PAGE_SIZE_MIN), paging->max);
    return (int64_t)op->limit;
}

void paging_add(const struct paging_rules *paging, const struct operation *op, bool sifting,
                struct draft *draft)
{
    if (paging->kind == BY_OFFSET)
        draft_add(draft, paging->param, json_integer(paging->first + place_of(op).rows));
    else if (paging->kind == BY_PAGE)
        draft_add(draft, paging->param, json_integer(paging->first + place_of(op).pages));
    else if (paging->kind == BY_TOKEN && op->page_token != NULL)
        draft_add(draft, paging->param, json_string_nocheck(op->page_token));

    if (paging->size_param != NULL)
        draft_add(draft, paging->size_param, json_integer(size_of(paging, op, sifting)));
}

static int64_t read_total(const struct paging_rules *paging, const struct vendor_reply *reply)
{
    const char *header = paging->total_header ? reply_header(reply, paging->total_header) : NULL;
    json_t *value = paging->total_path ? path_read(paging->total_path, reply->json) : NULL;
    int64_t total;
    bool known = header ? text_to_int(header, &total) : json_to_int(value, &total);

    json_decref(value);
    return known && total >= 0 ? total : -1;
}

static bool is_end_mark(const json_t *value)
{
    int64_t number;

    return value == NULL || json_is_false(value) ||
           (json_to_int(value, &number) && (number == 0 || number == -1));
}

/* A next page that cannot be asked for is a fault, since the list would seem to be complete. */
static void read_vendor_token(const struct paging_rules *paging, const struct vendor_reply *reply,
                              struct result *result)
{
    json_t *value = paging->next_link ? NULL : path_read(paging->next_path, reply->json);
    json_t *text = is_end_mark(value) ? NULL : json_id_text(value);
    char *next = paging->next_link ? link_find_next(reply) : mem_strdup(json_text(text));

    if (next != NULL)
        result->next_token = paging->next ? mem_strdup(next) : link_get_param(next, paging->param);

    if (next == NULL && !is_end_mark(value))
        result_fail_on_member(result, paging->next_path->text);
    else if (next != NULL && result->next_token == NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider's link to the next page has no parameter `%.64s`.", paging->param);

    mem_free(next);
    json_decref(text);
    json_decref(value);
}

/* Identifies a page by its users, in any order. 0 if none has an id. */
static uint64_t page_hash(const json_t *users)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < json_array_size(users); i++) {
        const char *subject = json_get_text(json_array_get(users, i), "subject");

        sum += subject ? quick_hash(subject, strlen(subject), 0) : 0;
    }
    return sum;
}

/* Moves the page into the carry, and asks for the one that its token names. */
static void look_ahead(struct result *result)
{
    json_t *carry = json_pack("{s:O, s:I, s:s}", "users", result->users, "total",
                              (json_int_t)result->total, "token", result->next_token);

    result_free(result);
    result->carry = carry;
    result->again = true;
}

/* Replaces the result with the page that has waited in the carry. */
static void end_look_ahead(const struct paging_rules *paging, const struct operation *op,
                           bool rows_follow, struct result *result)
{
    result_free(result);
    result->users = json_copy(json_object_get(op->carry, "users"));
    result->total = json_get_int(op->carry, "total", -1);
    if (rows_follow)
        result->next_token = mem_strdup(json_get_text(op->carry, "token"));
    else
        result->cut_off = paging->ceiling > 0 && result->total >= paging->ceiling;
}

/* Past the end, some vendors send the last page again, and some the first. */
static bool has_new_rows(struct place place, const json_t *users)
{
    uint64_t hash = page_hash(users);

    return json_array_size(users) > 0 &&
           (hash == 0 || (hash != place.last_hash && hash != place.first_hash));
}

static void make_own_token(const struct paging_rules *paging, struct place place,
                           struct result *result)
{
    int64_t rows = (int64_t)json_array_size(result->users), reached = place.rows + rows;
    uint64_t hash = page_hash(result->users);
    bool shorter = place.pages > 0 && rows < place.rows / place.pages;
    bool total_agrees = result->total == reached;
    struct buf token = {0};

    /* A vendor that has only ever sent one page ignores the position, which the engine reports. */
    bool repeated = place.first_hash != place.last_hash && !has_new_rows(place, result->users);

    if (repeated && hash == place.first_hash) {
        json_array_clear(result->users);
    } else if (paging->ceiling > 0 && reached >= paging->ceiling) {
        /* A vendor with a ceiling may stop counting there too, so its total proves nothing. */
        result->cut_off = true;
    } else if (rows > 0 && !(shorter && total_agrees)) {
        buf_printf(&token, "%" PRId64 " %" PRId64 " %" PRIx64 " %" PRIx64, place.pages + 1, reached,
                   place.pages > 0 ? place.first_hash : hash, hash);
        result->next_token = buf_take(&token);
        if (shorter || total_agrees || repeated)
            look_ahead(result);
    }
}

static void drop_unfit_total(const struct paging_rules *paging, bool sifting, struct result *result)
{
    if (sifting || (paging->ceiling > 0 && result->total == paging->ceiling))
        result->total = -1;
}

void paging_read(const struct paging_rules *paging, const struct operation *op, bool sifting,
                 const struct vendor_reply *reply, struct result *result)
{
    /* Past the end, a vendor may also send null in place of the list. */
    if (op->carry != NULL && reply->json != NULL) {
        end_look_ahead(paging, op, has_new_rows(place_of(op), result->users), result);
    } else if (result->users != NULL && paging->kind == UNPAGED) {
        result->total = (int64_t)json_array_size(result->users);
    } else if (result->users != NULL) {
        result->total = read_total(paging, reply);
        if (paging->kind == BY_TOKEN)
            read_vendor_token(paging, reply, result);
        else if (op->by_token)
            make_own_token(paging, place_of(op), result);
    }
    drop_unfit_total(paging, sifting, result);
}

void paging_read_refusal(const struct paging_rules *paging, const struct operation *op,
                         bool sifting, const struct vendor_reply *reply, struct result *result)
{
    enum fault_code code = result->fault.code;
    int status = reply->status;

    if ((op->page_token == NULL && op->carry == NULL) ||
        (code != FAULT_PROVIDER_ERROR && code != FAULT_UNSUPPORTED))
        return;

    if (op->carry != NULL) {
        if ((status == 400 || status == 404 || status == 416 || status == 422) &&
            !reply_is_html(reply))
            end_look_ahead(paging, op, false, result);
        drop_unfit_total(paging, sifting, result);
    } else if (paging->kind == BY_PAGE && status == 404 && reply->json != NULL) {
        /* Django's paginator, among others, answers a page past the end with 404. */
        result_free(result);
        result->users = json_array();
    } else if (paging->kind == BY_TOKEN && (status == 400 || status == 410)) {
        fault_set(&result->fault, FAULT_INVALID_REQUEST,
                  "The provider no longer takes the place that this `cursor` holds, which has "
                  "probably expired. Start the listing again.");
    }
}
