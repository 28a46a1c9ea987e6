#include "adapters/adapter.h"

extern const struct adapter onlyid_adapter;
extern const struct adapter minapp_adapter;
extern const struct adapter imkit_adapter;
extern const struct adapter alipay_adapter;
extern const struct adapter oidc_adapter;
extern const struct adapter scim_adapter;

const struct adapter *const adapters[] = {
    &onlyid_adapter, &minapp_adapter, &imkit_adapter, &alipay_adapter,
    &oidc_adapter,   &scim_adapter,   NULL,
};
