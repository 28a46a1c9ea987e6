/* A listing's query string: its parameters, its filters, and each vendor's request for them. */
#include "adapters/common/http.h"
#include "gateway/api/routes/search.h"
#include "tests/fuzz/fixture.h"

static const struct config *config;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    config = fixture_full_config();
    return 0;
}

static void check_round_trip(const struct params *params)
{
    struct params again = {0};
    struct buf text = {0};
    struct fault fault;

    for (const char *name = params_next(params, NULL); name; name = params_next(params, name)) {
        assert(utf8_valid(name, strlen(name)));
        assert(utf8_valid(param_value(name), strlen(param_value(name))));
        assert(params_get(params, name) == param_value(name));
        percent_encode(&text, name);
        buf_putc(&text, '=');
        percent_encode(&text, param_value(name));
        buf_putc(&text, '&');
    }
    assert(params_parse(&again, text.data, &fault) && bufs_equal(&params->texts, &again.texts));
    params_free(&again);
    buf_free(&text);
}

/* An object could pass for a vendor's operator. */
static void check_filter(const struct filter *filter)
{
    assert(filter->value != NULL && !json_is_object(filter->value));
    for (size_t i = 0; i < json_array_size(filter->value); i++) {
        const json_t *member = json_array_get(filter->value, i);

        assert(!json_is_object(member) && !json_is_array(member));
    }
    if (filter->kind == FILTER_ATTRIBUTE)
        assert(text_only(filter->attribute, TEXT_ALNUM "_") &&
               !attribute_is_secret(filter->attribute));
}

static bool can_answer(const struct provider *provider, const struct query *query)
{
    const struct capabilities *can = &provider->vendor.capabilities;
    const char *sort = query->sort;

    for (const struct filter *f = query->filters; f < query->filters + query->filter_count; f++) {
        if (!(can->filters & BIT(f->kind)) ||
            (f->kind == FILTER_ATTRIBUTE && !(can->comparisons & BIT(f->comparison))))
            return false;
    }
    if (sort != NULL && sort_attribute(sort) != NULL)
        sort = sort[0] == '-' ? "-attributes" : "attributes";
    return provider_can(provider, OP_LIST) && (sort == NULL || text_index(can->sorts, sort) >= 0);
}

static void build_listing(const struct provider *provider, const struct query *query, size_t limit)
{
    struct vendor_request request;
    struct operation op = {
        .kind = OP_LIST,
        .vendor = &provider->vendor,
        .query = query,
        .offset = 7,
        .limit = MIN(limit, provider->vendor.capabilities.page_size),
        .app_token = "app-token",
    };

    build_checked(provider, &op, &request);
    request_release(&request);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fixture_text(data, size);
    struct params params = {0};
    struct query query = {0};
    struct fault fault = {0};
    size_t limit;

    if (params_parse(&params, text, &fault) && search_parse(&params, &query, &limit, &fault)) {
        assert(limit >= 1 && limit <= LIMIT_MAX);
        for (size_t i = 0; i < query.filter_count; i++)
            check_filter(&query.filters[i]);
        for (size_t i = 0; i < config->provider_count; i++) {
            if (can_answer(&config->providers[i], &query))
                build_listing(&config->providers[i], &query, limit);
        }
    } else {
        check_fault(&fault);
        assert(fault.code == FAULT_INVALID_REQUEST || fault.code == FAULT_UNSUPPORTED);
    }
    check_round_trip(&params);

    query_free(&query);
    params_free(&params);
    mem_free(text);
    return 0;
}
