#include "adapters/common/merge_patch.h"

json_t *merge_patch(json_t *target, json_t *patch)
{
    const char *name;
    json_t *change;

    if (!json_is_object(patch))
        return json_incref(patch);

    json_t *merged = json_is_object(target) ? json_copy(target) : json_object();
    json_object_foreach (patch, name, change) {
        if (json_is_null(change))
            json_object_del(merged, name);
        else
            json_object_set_new(merged, name, merge_patch(json_object_get(merged, name), change));
    }
    return merged;
}
