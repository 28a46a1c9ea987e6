/* Paths. An input is a path, a line break, and the JSON to read it from and write it to. */
#include "adapters/common/path.h"
#include "tests/fuzz/fixture.h"

static void check_read(const struct path *path, json_t *record)
{
    json_t *copy = json_deep_copy(record), *value = path_read(path, record);

    assert(json_equal(copy, record));
    assert(!json_is_null(value) && !text_is(json_text(value), ""));
    json_decref(value);
    json_decref(copy);
}

/* Writing the member by which an item is found makes it another item. */
static bool overwrites_own_match(const struct path *path)
{
    for (const struct path_step *step = path->first; step != NULL; step = step->next) {
        if (step->kind == STEP_MATCH && text_is(step->name, step->next->name))
            return true;
    }
    return false;
}

static void check_write(const struct path *path, json_t *record)
{
    json_t *marker = json_string("written");

    path_write(path, record, json_incref(marker));

    json_t *found = path_read(path, record);
    assert(found == marker || overwrites_own_match(path));
    json_decref(found);

    path_remove(path, record);
    found = path_read(path, record);
    assert(found != marker);
    json_decref(found);
    json_decref(marker);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *input = fixture_text(data, size), *rest = input;
    const char *text = strsep(&rest, "\n"), *problem = NULL;
    json_t *record = rest ? json_read(rest, strlen(rest), JSON_READ_LENIENT, NULL) : NULL;
    struct pool pool = {0};

    /* The configuration's reader lets nothing but UTF-8 through. */
    if (utf8_valid(text, strlen(text))) {
        const struct path *path = path_parse(&pool, text, &problem);

        assert((path == NULL) == (problem != NULL));
        if (path != NULL && record != NULL)
            check_read(path, record);
        if (path != NULL && json_is_object(record) && path_is_writable(path))
            check_write(path, record);
    }
    pool_free(&pool);
    json_decref(record);
    mem_free(input);
    return 0;
}
