#include "adapters/rest/catalog.h"

#include "gateway/base/text.h"

const char *catalog_find(const char *type)
{
    for (const struct catalog_entry *entry = catalog; entry->type != NULL; entry++) {
        if (text_is(entry->type, type))
            return entry->text;
    }
    return NULL;
}
