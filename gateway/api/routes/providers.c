/* GET /providers: what each of the caller's providers can do for this caller, and its health. */
#include "gateway/api/access.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/base/text.h"
#include "gateway/upstream/breaker.h"
#include "gateway/users/read.h"

static const struct {
    const char *name;
    enum operation_kind kind;
} operations[] = {
    {"me", OP_READ_TOKEN},      {"list", OP_LIST},     {"sessions", OP_LOGIN},
    {"create", OP_CREATE},      {"update", OP_UPDATE}, {"credentials", OP_CREDENTIALS},
    {"tokens", OP_TOKEN_ISSUE}, {"proxy", OP_PROXY},
};

static json_t *names_of(bitset set, const char *const *names)
{
    json_t *list = json_array();

    for (size_t i = 0; names[i] != NULL; i++) {
        if (set & BIT(i))
            json_array_append_new(list, json_string(names[i]));
    }
    return list;
}

static json_t *operations_of(const struct provider *provider)
{
    json_t *list = users_can_read(provider) ? json_pack("[s]", "read") : json_array();

    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        enum operation_kind kind = operations[i].kind;

        if (provider_can(kind == OP_LOGIN ? provider->login : provider, kind))
            json_array_append_new(list, json_string(operations[i].name));
    }
    return list;
}

static bitset filters_of(const struct provider *provider, const struct caller *caller)
{
    bitset usable = 0;

    for (enum filter_kind kind = 0; kind < FILTER_COUNT; kind++)
        usable |= access_has_fields(caller, access_filter_fields(provider, kind)) ? BIT(kind) : 0;
    return usable & provider->vendor.capabilities.filters;
}

static json_t *sorts_of(const struct provider *provider, const struct caller *caller)
{
    json_t *list = json_array();

    for (const char *const *sort = provider->vendor.capabilities.sorts; sort && *sort; sort++) {
        enum field field = sort_field(*sort);

        if (access_has_fields(caller, BIT(field)))
            json_array_append_new(
                list, json_sprintf("%s%s", *sort, field == FIELD_ATTRIBUTES ? ".NAME" : ""));
    }
    return list;
}

static json_t *health_of(const struct provider *provider)
{
    struct provider_health health = breaker_health(provider);
    const char *status = !health.known                       ? "unknown"
                         : health.throttled                  ? "throttled"
                         : health.last_failure != FAULT_NONE ? "failing"
                                                             : "ok";

    return json_pack("{s:s, s:s, s:s*}", "status", status, "breaker",
                     health.breaker_open ? "open" : "closed", "last_error",
                     health.last_failure != FAULT_NONE ? fault_name(health.last_failure) : NULL);
}

static json_t *describe(const struct provider *provider, const struct caller *caller)
{
    const struct capabilities *can = &provider->vendor.capabilities;
    bitset filters = filters_of(provider, caller);
    json_t *entry = json_object();

    json_set_text(entry, "name", provider->name);
    json_set_text(entry, "type", provider->adapter->type);
    json_object_set_new(entry, "operations", operations_of(provider));
    json_object_set_new(entry, "filters", names_of(filters, filter_names));
    json_object_set_new(
        entry, "operators",
        names_of(filters & BIT(FILTER_ATTRIBUTE) ? can->comparisons : 0, comparison_names));
    json_object_set_new(entry, "sorts", sorts_of(provider, caller));
    json_object_set_new(entry, "writable", names_of(can->writable & caller->fields, field_names));
    json_object_set_new(entry, "health", health_of(provider));
    return entry;
}

void handle_providers(struct api_request *request)
{
    json_t *list = json_array();

    for (size_t i = 0; i < request->config->provider_count; i++) {
        const struct provider *provider = &request->config->providers[i];

        if (access_has_provider(request->caller, provider))
            json_array_append_new(list, describe(provider, request->caller));
    }

    json_t *reply = json_pack("{s:o}", "providers", list);
    json_write(api_reply_body(request), reply);
    json_decref(reply);
    api_reply_json(request, 200);
}
