#include "adapters/common/path.h"

#include <stdlib.h>
#include <strings.h>

#include "gateway/base/text.h"

enum { STEPS_MAX = 32, INDEX_DIGITS_MAX = 4 };

struct parser {
    struct pool *pool;
    const char *rest;
    const char *problem;
    size_t steps;
};

static bool refuse(struct parser *parser, const char *problem)
{
    if (parser->problem == NULL)
        parser->problem = problem;
    return false;
}

static bool skip(struct parser *parser, const char *text)
{
    bool found = text_starts(parser->rest, text);

    parser->rest += found ? strlen(text) : 0;
    return found;
}

static const char *take(struct parser *parser, size_t len)
{
    char *text = memcpy(pool_calloc(parser->pool, len + 1, 1), parser->rest, len);

    parser->rest += len;
    return text;
}

/* Takes text in double quotes, or else up to one of `ends`. NULL if there is none. */
static const char *take_word(struct parser *parser, const char *ends)
{
    bool quoted = skip(parser, "\"");
    size_t len = strcspn(parser->rest, quoted ? "\"" : ends);
    const char *word = len > 0 ? take(parser, len) : NULL;

    if (word == NULL)
        refuse(parser, "a name is missing; write a path such as contact.mail or phones[0].number");
    if (quoted && !skip(parser, "\""))
        refuse(parser, "a quote is not closed; write [\"name\"]");
    return parser->problem == NULL ? word : NULL;
}

static const struct path_step *parse_steps(struct parser *parser, bool needs_dot);

/* Parses what follows `[`. */
static bool parse_brackets(struct parser *parser, struct path_step *step)
{
    size_t digits = strspn(parser->rest, TEXT_DIGITS);
    bool quoted = parser->rest[0] == '"';

    if (skip(parser, "*")) {
        step->kind = STEP_EACH;
    } else if (digits > 0 && digits <= INDEX_DIGITS_MAX && parser->rest[digits] == ']') {
        step->kind = STEP_INDEX;
        step->index = strtoul(take(parser, digits), NULL, 10);
    } else if ((step->name = take_word(parser, "=[]\" ?@!<>")) == NULL) {
        return false;
    } else if (skip(parser, "=")) {
        step->kind = STEP_MATCH;
        if (skip(parser, "$"))
            step->other = parse_steps(parser, true);
        else
            step->constant = take_word(parser, "=[]\"'");
        if (step->other == NULL && step->constant == NULL)
            return refuse(parser, "a path must follow $, as in [id=$.primary_id]");
    } else if (!quoted) {
        return refuse(parser, "brackets hold [0], [*], [name=value] or [\"name\"]");
    }
    return skip(parser, "]") ||
           refuse(parser, "brackets hold [0], [*], [name=value] or [\"name\"], and end with ]");
}

/* Stops at the end of the text, or at the `]` that closes an enclosing step. */
static const struct path_step *parse_steps(struct parser *parser, bool needs_dot)
{
    const struct path_step *first = NULL, **end = &first;

    while (parser->problem == NULL && parser->rest[0] != '\0' && parser->rest[0] != ']') {
        struct path_step *step = pool_calloc(parser->pool, 1, sizeof(*step));

        if (++parser->steps > STEPS_MAX)
            refuse(parser, "has too many steps");
        else if (skip(parser, "["))
            parse_brackets(parser, step);
        else if (skip(parser, ".") == needs_dot)
            step->name = take_word(parser, ".[]{}\" ");
        else
            refuse(parser, "a dot goes between two names, and a name with a space or punctuation "
                           "is written [\"name\"]");
        *end = step;
        end = &step->next;
        needs_dot = true;
    }
    return first;
}

const struct path *path_parse(struct pool *pool, const char *text, const char **problem)
{
    struct parser parser = {.pool = pool, .rest = text};
    struct path *path = pool_calloc(pool, 1, sizeof(*path));

    /* A member's own name may start with `$`, as Appwrite's `$id` does. */
    bool rooted = text[0] == '$' && strchr(".[", text[1]) != NULL && skip(&parser, "$");

    path->text = pool_strdup(pool, text);
    path->first = parse_steps(&parser, rooted);
    if (text[0] == '\0')
        refuse(&parser, "is empty; write a path such as contact.mail, or $ for the whole reply");
    if (parser.rest[0] != '\0')
        refuse(&parser, "a ] has no [ before it");

    *problem = parser.problem;
    return parser.problem == NULL ? path : NULL;
}

const struct path *path_compile(struct document *document, const struct node *node)
{
    const char *text = node ? document_text(document, node) : NULL, *problem;
    const struct path *path = text ? path_parse(document->pool, text, &problem) : NULL;

    if (text != NULL && path == NULL)
        document_error(document, node, NULL, "not a path: %s", problem);
    return path;
}

/* Reading */

static bool is_absent(const json_t *value)
{
    return value == NULL || json_is_null(value) ||
           (json_is_string(value) && json_string_length(value) == 0);
}

/* A constant has no type, so `true` and `7` match the text as well as the boolean or number. */
static bool equals_constant(const json_t *value, const char *constant)
{
    if (json_is_boolean(value))
        return text_is(constant, json_is_true(value) ? "true" : "false");
    if (!json_is_numeric(value))
        return text_is(json_text(value), constant);

    json_t *text = json_as_text(value);
    bool equal = text_is(json_text(text), constant);
    json_decref(text);
    return equal;
}

/* A vendor may keep one address as it was typed and again in lower case. */
static bool equals_other(const json_t *value, const json_t *other)
{
    const char *a = json_text(value), *b = json_text(other);

    return a && b && strchr(a, '@') ? strcasecmp(a, b) == 0 : json_equal(value, other);
}

static json_t *read_steps(const struct path_step *step, json_t *value, json_t *record);

/* The index of the item that the step names, which is past the end if there is none. */
static size_t find_item(const struct path_step *step, const json_t *array, json_t *record)
{
    if (step->kind == STEP_INDEX)
        return step->index;

    json_t *other = step->other ? read_steps(step->other, record, record) : NULL;
    size_t i = 0;

    for (; i < json_array_size(array); i++) {
        const json_t *member = json_object_get(json_array_get(array, i), step->name);

        if (step->other ? equals_other(member, other) : equals_constant(member, step->constant))
            break;
    }
    json_decref(other);
    return i;
}

/* Borrowed. Not for STEP_EACH. */
static json_t *follow(const struct path_step *step, const json_t *value, json_t *record)
{
    return step->kind == STEP_MEMBER ? json_object_get(value, step->name)
                                     : json_array_get(value, find_item(step, value, record));
}

static json_t *read_each(const struct path_step *rest, const json_t *array, json_t *record)
{
    json_t *all = json_is_array(array) ? json_array() : NULL, *item;
    size_t i;

    json_array_foreach (array, i, item) {
        json_t *found = read_steps(rest, item, record);

        if (json_is_array(found))
            json_array_extend(all, found);
        else if (found != NULL)
            json_array_append(all, found);
        json_decref(found);
    }
    return all;
}

static json_t *read_steps(const struct path_step *step, json_t *value, json_t *record)
{
    for (; step != NULL && value != NULL; step = step->next) {
        if (step->kind == STEP_EACH)
            return read_each(step->next, value, record);
        value = follow(step, value, record);
    }
    return is_absent(value) ? NULL : json_incref(value);
}

json_t *path_read(const struct path *path, json_t *record)
{
    return read_steps(path ? path->first : NULL, record, record);
}

/* PHP writes an object that is empty or missing as [] or false. */
static bool is_empty(const json_t *value)
{
    return is_absent(value) || json_is_false(value) ||
           ((json_is_array(value) || json_is_object(value)) &&
            json_array_size(value) + json_object_size(value) == 0);
}

bool path_is_barred(const struct path *path, json_t *record)
{
    json_t *value = record;

    for (const struct path_step *step = path->first; step && !is_empty(value); step = step->next) {
        if (step->kind == STEP_MEMBER ? !json_is_object(value) : !json_is_array(value))
            return true;
        value = step->kind == STEP_EACH ? NULL : follow(step, value, record);
    }
    return false;
}

/* Writing */

bool path_is_writable(const struct path *path)
{
    for (const struct path_step *step = path->first; step != NULL; step = step->next) {
        if (step->kind == STEP_EACH || (step->kind == STEP_INDEX && step->index > 0))
            return false;
        if (step->kind == STEP_MATCH &&
            (step->other != NULL || step->next == NULL || step->next->kind != STEP_MEMBER))
            return false;
    }
    return path->first != NULL && path->first->kind == STEP_MEMBER;
}

/* Takes the reference to `value`. */
static void put(const struct path_step *step, json_t *parent, json_t *value)
{
    size_t index = step->kind == STEP_MEMBER ? 0 : find_item(step, parent, NULL);

    if (step->kind == STEP_MEMBER)
        json_object_set_new(parent, step->name, value);
    else if (index < json_array_size(parent))
        json_array_set_new(parent, index, value);
    else
        json_array_append_new(parent, value);
}

void path_write(const struct path *path, json_t *record, json_t *value)
{
    const struct path_step *step = path->first;
    json_t *parent = record;

    for (; step->next != NULL; step = step->next) {
        json_t *child = follow(step, parent, record);
        bool wants_object = step->next->kind == STEP_MEMBER;

        if (wants_object ? !json_is_object(child) : !json_is_array(child)) {
            child = wants_object ? json_object() : json_array();
            if (step->kind == STEP_MATCH)
                json_set_text(child, step->name, step->constant);
            put(step, parent, child);
        }
        parent = child;
    }
    put(step, parent, value);
}

void path_remove(const struct path *path, json_t *record)
{
    const struct path_step *step = path->first;
    json_t *parent = record;

    /* An item that was found by its name is of no use without its value, so it goes whole. */
    for (; step->next != NULL && !(step->kind == STEP_MATCH && step->next->next == NULL);
         step = step->next)
        parent = follow(step, parent, record);

    if (step->kind == STEP_MEMBER)
        json_object_del(parent, step->name);
    else
        json_array_remove(parent, find_item(step, parent, record));
}
