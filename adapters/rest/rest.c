/* The adapter for vendors that are described in YAML. description.h says how its files fit. */
#include "adapters/rest/list.h"
#include "adapters/rest/read.h"
#include "adapters/rest/update.h"

static bool build_app_token(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    return auth_build_token_request(&description_of(op)->auth, request, fault);
}

static void release(void *settings)
{
    struct description *description = settings;

    auth_free(&description->auth);
    if (description->subject_pattern != NULL)
        regfree(description->subject_pattern);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ] = {.build = read_build, .read = read_reply},
    [OP_READ_MANY] = {.build = read_many_build, .read = read_many_reply},
    [OP_LIST] = {.check = list_check, .build = list_build, .read = list_reply},
    [OP_UPDATE] = {.check = update_check, .build = update_build, .read = update_reply},
    [OP_APP_TOKEN] = {.build = build_app_token, .read = auth_read_token},
    [OP_PROBE] = {.build = read_probe_build, .read = read_probe_reply},
};

const struct adapter rest_adapter = {
    .type = "rest",
    .settings_size = sizeof(struct description),
    .specialize = description_load,
    .compile = description_compile,
    .release = release,
    .transport = &http_transport,
    .translators = translators,
};
