#include "adapters/common/results.h"

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

void result_fail_on_member(struct result *result, const char *name)
{
    fault_set(&result->fault, FAULT_PROVIDER_ERROR,
              "In the provider's reply, `%s` is missing or not of the documented form.", name);
}

bool result_take_users(struct result *result, const struct operation *op, const json_t *parent,
                       const char *name, user_reader *read_user)
{
    json_t *rows = json_object_get(parent, name), *row;
    size_t i;

    if (!json_is_array(rows)) {
        result_fail_on_member(result, name);
        return false;
    }

    result->users = json_array();
    json_array_foreach (rows, i, row) {
        struct result row_result = {0};
        json_t *user = read_user(op, row, &row_result);

        json_array_append_new(result->users,
                              user ? user
                                   : user_unreadable(row_result.subject, row_result.fault.detail));
        result_free(&row_result);
    }
    return true;
}

bool result_take_total(struct result *result, const json_t *parent, const char *name)
{
    const json_t *total = json_object_get(parent, name);

    if (json_is_object(total) || json_is_array(total)) {
        result_fail_on_member(result, name);
        return false;
    }
    if (!json_to_int(total, &result->total) || result->total < 0)
        result->total = -1;
    return true;
}

void result_take_start(struct result *result, const struct operation *op, const json_t *start,
                       int64_t base)
{
    int64_t number;

    if (json_to_int(start, &number) && number >= base && number - base < op->offset)
        result->rows_early = op->offset - (number - base);
}

void result_check_coverage(struct result *result)
{
    size_t rows = json_array_size(result->users);

    result->inconclusive |= result->total > (int64_t)rows || page_may_be_capped(rows);
}

void result_read_each_by_id(struct result *result)
{
    result_free(result);
    result->users = json_array();
    result->inconclusive = true;
}

void result_take_subject(struct result *result, const json_t *parent, const char *name)
{
    json_t *id = json_id_text(json_object_get(parent, name));

    result->subject = mem_strdup(json_text(id));
    json_decref(id);
}
