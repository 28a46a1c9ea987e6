#include "adapters/adapter.h"

#include "adapters/rest/catalog.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

extern const struct adapter onlyid_adapter;
extern const struct adapter minapp_adapter;
extern const struct adapter imkit_adapter;
extern const struct adapter alipay_adapter;
extern const struct adapter oidc_adapter;
extern const struct adapter scim_adapter;
extern const struct adapter rest_adapter;

const struct adapter *const adapters[] = {
    &onlyid_adapter, &minapp_adapter, &imkit_adapter, &alipay_adapter,
    &oidc_adapter,   &scim_adapter,   &rest_adapter,  NULL,
};

const struct adapter *const login_adapter = &oidc_adapter;

const char **adapter_list_types(void)
{
    size_t described = 0;

    while (catalog[described].type != NULL)
        described++;

    const char **types = mem_calloc(COUNT_OF(adapters) + described, sizeof(*types)), **end = types;
    for (size_t i = 0; adapters[i] != NULL; i++)
        *end++ = adapters[i]->type;
    for (size_t i = 0; i < described; i++)
        *end++ = catalog[i].type;
    return types;
}

const struct adapter *adapter_for_type(const char *type)
{
    for (size_t i = 0; adapters[i] != NULL; i++) {
        if (text_is(adapters[i]->type, type))
            return adapters[i];
    }
    return &rest_adapter;
}
