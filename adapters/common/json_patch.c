#include "adapters/common/json_patch.h"

/* RFC 6901. */
static void add_to_pointer(struct buf *pointer, const char *name)
{
    buf_putc(pointer, '/');
    for (; *name != '\0'; name++) {
        if (*name == '~' || *name == '/')
            buf_puts(pointer, *name == '~' ? "~0" : "~1");
        else
            buf_putc(pointer, *name);
    }
}

static void add_operation(json_t *patch, const char *op, const struct buf *pointer, json_t *value)
{
    json_array_append_new(
        patch, json_pack("{s:s, s:s, s:O*}", "op", op, "path", pointer->data, "value", value));
}

static void compare(json_t *patch, struct buf *pointer, json_t *before, json_t *after)
{
    size_t len = pointer->len;
    const char *name;
    json_t *value;

    json_object_foreach (after, name, value) {
        json_t *old = json_object_get(before, name);

        add_to_pointer(pointer, name);
        if (json_is_object(old) && json_is_object(value))
            compare(patch, pointer, old, value);
        else if (!json_equal(old, value))
            add_operation(patch, old && !json_is_null(old) ? "replace" : "add", pointer, value);
        buf_truncate(pointer, len);
    }

    json_object_foreach (before, name, value) {
        add_to_pointer(pointer, name);
        if (json_object_get(after, name) == NULL)
            add_operation(patch, "remove", pointer, NULL);
        buf_truncate(pointer, len);
    }
}

json_t *json_patch_between(json_t *before, json_t *after)
{
    json_t *patch = json_array();
    struct buf pointer = {0};

    compare(patch, &pointer, before, after);
    buf_free(&pointer);
    return patch;
}
