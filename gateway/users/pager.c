/* Chooses between paging by offset and by token, and collects the rows. See pager.h. */
#include "gateway/users/pager.h"

/* Rows without ids cannot be told apart, so a list of nothing else might never end. */
enum { TRAILING_MAX = 1000 };

static bool is_by_token(const struct pager *pager)
{
    return pager->ahead.page_size > 0;
}

static bool needs_token(const struct capabilities *can, const struct query *query)
{
    for (size_t i = 0; can->filters_by_token != 0 && i < query->filter_count; i++) {
        if (can->filters_by_token & BIT(query->filters[i].kind))
            return true;
    }
    return can->paging == PAGING_TOKEN;
}

void pager_prepare(struct pager *pager, size_t wanted, struct operation *op)
{
    if (!is_by_token(pager) && needs_token(&pager->provider->vendor.capabilities, op->query))
        token_pager_start(pager);

    if (is_by_token(pager)) {
        op->by_token = true;
        op->page_token = pager->ahead.token;
        op->limit = pager->ahead.page_size;
    } else if (pager->trial == TRIAL_DUE) {
        op->by_token = true;
        op->limit = 1;
    } else {
        offset_pager_prepare(pager, wanted, op);
    }
}

/*
 * A refusal of the trial means that the vendor has no tokens. Any other fault, such as an outage,
 * says nothing about that, and fails the provider for this page.
 */
static void take_trial(struct pager *pager, const struct result *result)
{
    enum fault_code code = result->fault.code;

    pager->trial = TRIAL_OVER;
    if (code == FAULT_NONE && result->next_token != NULL) {
        pager->trial = TRIAL_PASSED;
        token_pager_start(pager);
    } else if (code != FAULT_PROVIDER_ERROR && code != FAULT_UNSUPPORTED) {
        pager->fault = result->fault;
    }
}

void pager_take(struct pager *pager, const struct result *result)
{
    if (pager->trial == TRIAL_DUE)
        take_trial(pager, result);
    else if (result->fault.code != FAULT_NONE)
        pager->fault = result->fault;
    else if (is_by_token(pager))
        token_pager_take(pager, result);
    else if (result->use_token)
        token_pager_start(pager);
    else
        offset_pager_take(pager, result);

    if (pager->stalls >= STALLS_MAX)
        pager_fail_stalled(pager);
}

bool pager_needs_lookahead(const struct pager *pager)
{
    const struct position *at = &pager->ahead;

    if (!at->asked || pager->trial == TRIAL_DUE || pager->trial == TRIAL_PASSED)
        return true;
    return !is_by_token(pager) &&
           (pager->stalls > 0 || (at->total == at->offset && pager->row_count > 0));
}

void pager_free(struct pager *pager)
{
    for (size_t i = 0; i < pager->row_count; i++) {
        item_release(pager->rows[i].user);
        json_decref(pager->rows[i].unreadable);
    }
    mem_free(pager->rows);
}

uint64_t row_hash(const json_t *user)
{
    const char *subject = json_get_text(user, "subject");

    return subject ? quick_hash(subject, strlen(subject), 0) | 1 : 0;
}

size_t rows_before(const struct position *at, const json_t *users)
{
    size_t count = at->last_seen != 0 ? json_array_size(users) : 0;

    while (count > 0 && row_hash(json_array_get(users, count - 1)) != at->last_seen)
        count--;
    return count > 0 ? count + at->trailing : 0;
}

bool pager_add_rows(struct pager *pager, const json_t *users, size_t first)
{
    struct position *at = &pager->ahead;
    size_t count = json_array_size(users), room = pager->limit - pager->row_count;
    size_t end = MIN(count, first + room);

    if (first < end)
        pager->rows =
            mem_realloc(pager->rows, (pager->row_count + end - first) * sizeof(struct row));

    for (size_t i = first; i < end; i++) {
        json_t *user = json_array_get(users, i);
        uint64_t hash = row_hash(user);
        struct row *row = &pager->rows[pager->row_count++];

        at->offset++;
        at->last_seen = hash != 0 ? hash : at->last_seen;
        at->trailing = hash != 0 ? 0 : at->trailing + 1;
        at->page_rows = i + 1;
        at->next_row = row_hash(json_array_get(users, i + 1));

        *row = (struct row){.after = *at};
        if (user_why_unreadable(user) != NULL)
            row->unreadable = json_incref(user);
        else
            row->user = profile_from_user(pager->provider, user);
    }

    if (at->trailing > TRAILING_MAX)
        fault_set(&pager->fault, FAULT_PROVIDER_ERROR,
                  "The provider has sent more than %d records in a row without a usable id.",
                  TRAILING_MAX);
    return end == count;
}

void pager_fail_stalled(struct pager *pager)
{
    fault_set(&pager->fault, FAULT_PROVIDER_ERROR,
              "The provider sends the same page whichever is asked for.");
}
