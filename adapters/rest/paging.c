#include "adapters/rest/paging.h"

#include <inttypes.h>
#include <stdlib.h>

#include "adapters/common/results.h"
#include "adapters/rest/link.h"
#include "gateway/base/text.h"

enum { PAGE_SIZE_MAX = 10000 };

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

/* What our own tokens hold: how many pages and how many rows come before. */
struct place {
    int64_t pages;
    int64_t rows;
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
    char *rest;

    if (op->page_token != NULL) {
        place.pages = MIN(MAX(strtoll(op->page_token, &rest, 10), 0), INT32_MAX);
        place.rows = MIN(MAX(strtoll(rest, NULL, 10), 0), INT32_MAX);
    }
    return place;
}

/* Only pages of the largest size are sure to end exactly at the ceiling. */
static int64_t size_of(const struct paging_rules *paging, const struct operation *op, bool sifting)
{
    return sifting || (paging->ceiling > 0 && op->by_token) ? paging->max : (int64_t)op->limit;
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

/* A next page that cannot be asked for is a fault, since the list would seem to be complete. */
static void read_vendor_token(const struct paging_rules *paging, const struct vendor_reply *reply,
                              struct result *result)
{
    json_t *value = paging->next_link ? NULL : path_read(paging->next_path, reply->json);
    json_t *text = json_id_text(value);
    char *next = paging->next_link ? link_find_next(reply) : mem_strdup(json_text(text));

    if (next != NULL)
        result->next_token = paging->next ? mem_strdup(next) : link_get_param(next, paging->param);

    if (next == NULL && value != NULL && !json_is_false(value))
        result_fail_on_member(result, paging->next_path->text);
    else if (next != NULL && result->next_token == NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider's link to the next page has no parameter `%.64s`.", paging->param);

    mem_free(next);
    json_decref(text);
    json_decref(value);
}

/*
 * A short page may be a cap of the vendor's own. So without a total, the list ends only with a page
 * that is empty, or shorter than those before it.
 */
static void make_own_token(const struct paging_rules *paging, struct place place, int64_t rows,
                           struct result *result)
{
    int64_t reached = place.rows + rows;
    bool shorter = place.pages > 0 && rows < place.rows / place.pages;
    bool ended = rows == 0 || (result->total >= reached ? result->total == reached : shorter);
    struct buf token = {0};

    /* A vendor with a ceiling may stop counting there too, so its total proves nothing. */
    if (paging->ceiling > 0 && reached >= paging->ceiling) {
        result->cut_off = true;
    } else if (!ended) {
        buf_printf(&token, "%" PRId64 " %" PRId64, place.pages + 1, reached);
        result->next_token = buf_take(&token);
    }
}

void paging_read(const struct paging_rules *paging, const struct operation *op, bool sifting,
                 const struct vendor_reply *reply, size_t rows, struct result *result)
{
    result->total = paging->kind == UNPAGED ? (int64_t)rows : read_total(paging, reply);
    if (paging->kind == BY_TOKEN)
        read_vendor_token(paging, reply, result);
    else if (paging->kind != UNPAGED && op->by_token)
        make_own_token(paging, place_of(op), (int64_t)rows, result);

    if (sifting || (paging->ceiling > 0 && result->total == paging->ceiling))
        result->total = -1;
}

void paging_read_refusal(const struct paging_rules *paging, const struct operation *op,
                         const struct vendor_reply *reply, struct result *result)
{
    enum fault_code code = result->fault.code;

    if (op->page_token == NULL || (code != FAULT_PROVIDER_ERROR && code != FAULT_UNSUPPORTED))
        return;

    /* Django's paginator, among others, answers a page past the end with 404. */
    if (paging->kind == BY_PAGE && reply->status == 404 && reply->json != NULL) {
        result_free(result);
        result->users = json_array();
    } else if (paging->kind == BY_TOKEN && (reply->status == 400 || reply->status == 410)) {
        fault_set(&result->fault, FAULT_INVALID_REQUEST,
                  "The provider no longer takes the place that this `cursor` holds, which has "
                  "probably expired. Start the listing again.");
    }
}
