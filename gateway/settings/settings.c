/*
 * Reads a YAML mapping into C structs, as tables of `struct setting` describe (model/setting.h).
 *
 * A row gives a key's name, its type and the offset of its member. Several tables may share one
 * mapping, as a provider's common settings and its adapter's do, so unknown keys are checked
 * against all of them together. A default is text, and is parsed like a value from the file.
 *
 * Reading continues after an error, so that one run reports every mistake. Any value may be a
 * secret, so a message never quotes what a reference expands to, nor a key that looks like part of
 * a value.
 *
 * To add a type, extend `enum setting_type`, and read_setting() or read_scalar().
 */
#include "gateway/settings/settings.h"

#include <ctype.h>
#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/rate.h"
#include "gateway/base/text.h"
#include "gateway/model/user.h"

enum { NAME_LEN_MAX = 48, KNOWN_MAX = 96 };

struct unit {
    const char *suffix;
    int64_t scale;
};

static const struct unit time_units[] = {
    {"d", DAYS(1)},    {"h", HOURS(1)}, {"m", MINUTES(1)}, {"min", MINUTES(1)},
    {"s", SECONDS(1)}, {"ms", 1},       {NULL, 0},
};

static const struct unit size_units[] = {
    {"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10}, {"B", 1},  {"GB", 1000000000},
    {"MB", 1000000},  {"kB", 1000},     {"", 1},          {NULL, 0},
};

static const struct unit no_units[] = {{"", 1}, {NULL, 0}};

static size_t edit_distance(const char *a, const char *b)
{
    size_t row[NAME_LEN_MAX + 1], len = strnlen(b, NAME_LEN_MAX);

    for (size_t j = 0; j <= len; j++)
        row[j] = j;

    for (size_t i = 0; a[i] != '\0' && i < NAME_LEN_MAX; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= len; j++) {
            bool differs = tolower((unsigned char)a[i]) != tolower((unsigned char)b[j - 1]);
            size_t replaced = diagonal + differs;

            diagonal = row[j];
            row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[len];
}

const char *settings_nearest(const char *name, const char *const *known)
{
    const char *nearest = known[0];

    for (size_t i = 1; known[i] != NULL; i++) {
        if (edit_distance(name, known[i]) < edit_distance(name, nearest))
            nearest = known[i];
    }
    return nearest;
}

static bool is_misspelling(const char *name, const char *of)
{
    return edit_distance(name, of) <= MAX(strlen(of) / 3, 2);
}

static void report_unknown(struct document *document, const struct node *node, const char *what,
                           const char *name, const char *const *known)
{
    const char *nearest = settings_nearest(name, known);
    struct buf all = {0};

    if (is_misspelling(name, nearest)) {
        document_error(document, node, NULL, "unknown %s; did you mean \"%s\"?", what, nearest);
        return;
    }
    text_join(&all, known);
    document_error(document, node, NULL, "unknown %s; the nearest is \"%s\" (known: %s)", what,
                   nearest, all.data);
    buf_free(&all);
}

int settings_read_choice(struct document *document, const struct node *node,
                         const char *const *choices)
{
    const char *text = document_text(document, node);
    int index = text_index(choices, text);
    struct buf what = {0};

    if (text != NULL && index < 0) {
        /* Quote the text as it was written, because a reference may expand to a secret. */
        buf_printf(&what, "value \"%.40s\"", node->text);
        report_unknown(document, node, what.data, text, choices);
        buf_free(&what);
    }
    return index;
}

/* Reads `1.5s` or `64 MiB`. The result must be whole. */
static bool parse_quantity(const char *text, const struct unit *units, int64_t *value)
{
    int64_t digits = 0, divisor = 1;
    size_t count = 0;

    for (bool fraction = false; isdigit((unsigned char)*text) || (*text == '.' && !fraction);
         text++) {
        if (*text == '.') {
            fraction = true;
            continue;
        }
        if (++count > 15)
            return false;
        digits = digits * 10 + (*text - '0');
        divisor *= fraction ? 10 : 1;
    }
    text += strspn(text, " ");

    for (; units->suffix != NULL; units++) {
        /* Zero needs no unit. */
        if (strcasecmp(text, units->suffix) != 0 && (digits != 0 || *text != '\0'))
            continue;
        /* 1.000 may be one or a thousand. */
        if (count == 0 || (units->scale == 1 && divisor > 10) ||
            __builtin_mul_overflow(digits, units->scale, value) || *value % divisor != 0)
            return false;
        *value /= divisor;
        return true;
    }
    return false;
}

static void write_quantity(struct buf *out, int64_t value, const struct unit *units)
{
    while (value % units->scale != 0)
        units++;
    buf_printf(out, "%lld%s", (long long)(value / units->scale), value ? units->suffix : "");
}

static bool read_quantity(struct document *document, const struct node *node, const char *text,
                          const struct setting *setting, int64_t *value)
{
    const struct unit *units = no_units;
    const char *form = "a whole number";
    struct buf range = {0};

    if (setting->type == SETTING_DURATION) {
        units = time_units;
        form = "a duration with a unit (such as 500ms, 10s, 5m or 1h)";
    } else if (setting->type == SETTING_SIZE) {
        units = size_units;
        form = "a size (such as 512KiB or 64MiB)";
    }

    if (parse_quantity(text, units, value) && *value >= setting->min && *value <= setting->max)
        return true;

    write_quantity(&range, setting->min, units);
    buf_puts(&range, " to ");
    write_quantity(&range, setting->max, units);
    document_error(document, node, NULL, "must be %s from %s", form, range.data);
    buf_free(&range);
    return false;
}

static bool parse_rate(const char *text, struct rate *rate)
{
    const char *slash = strchr(text, '/');
    struct buf period = {0};

    if (slash == NULL)
        return false;

    char *count = mem_strndup(text, (size_t)(slash - text));
    slash += 1 + strspn(slash + 1, " ");
    buf_printf(&period, "%s%s", isdigit((unsigned char)*slash) ? "" : "1", slash);

    bool valid = parse_quantity(count, no_units, &rate->count) && rate->count > 0 &&
                 parse_quantity(period.data, time_units, &rate->period) &&
                 rate->period >= SECONDS(1) && rate->period <= DAYS(31) && rate->period % 1000 == 0;
    mem_free(count);
    buf_free(&period);
    return valid;
}

static bool parse_bool(const char *text, bool *value)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        *value = i % 2;
        if (strcasecmp(text, words[i]) == 0)
            return true;
    }
    return false;
}

static const char *read_text(struct document *document, const struct node *node, bool one_line)
{
    const char *text = document_text(document, node);

    if (text == NULL)
        return NULL;
    if (text[0] == '\0')
        document_error(document, node, NULL, "is empty; give it a value or remove it");
    else if (one_line && text_has_control(text))
        document_error(document, node, NULL, "must be one line, without control characters");
    else
        return text;
    return NULL;
}

static bool read_scalar(struct document *document, const struct node *node,
                        const struct setting *setting, void *member)
{
    const char *text = read_text(document, node, setting->type != SETTING_BLOCK);

    if (text == NULL)
        return false;

    switch (setting->type) {
    case SETTING_BOOL:
        return parse_bool(text, member) ||
               document_error(document, node, NULL, "must be true or false");
    case SETTING_NUMBER:
    case SETTING_DURATION:
    case SETTING_SIZE:
        return read_quantity(document, node, text, setting, member);
    case SETTING_RATE:
        return parse_rate(text, member) ||
               document_error(document, node, NULL, "must be a rate such as 500/s, 50/m or 10/5s");
    case SETTING_FILE:
        text = document_file(document, node, text);
        break;
    default:
        break;
    }
    *(const char **)member = text;
    return text != NULL;
}

static bool read_choices(struct document *document, const struct node *node,
                         const char *const *choices, bitset *set)
{
    bool valid = true;

    *set = 0;
    for (const struct node *item = node_first_item(node); item != NULL;
         item = node_next_item(node, item)) {
        int index = settings_read_choice(document, item, choices);

        valid &= index >= 0;
        *set |= index >= 0 ? BIT(index) : 0;
    }
    return valid;
}

static bool read_list(struct document *document, const struct node *node, const char ***list)
{
    const char **end = *list = pool_calloc(document->pool, node->count + 2, sizeof(*end));

    for (const struct node *item = node_first_item(node); item != NULL;
         item = node_next_item(node, item)) {
        if ((*end++ = read_text(document, item, true)) == NULL)
            return false;
    }
    return true;
}

static bool read_pairs(struct document *document, const struct node *node, const char ***pairs)
{
    const char **end = *pairs = pool_calloc(document->pool, node->count * 2 + 2, sizeof(*end));

    if (node->type != NODE_MAP)
        return document_error(document, node, NULL, "must be a mapping, as in {name: value}");

    for (const struct node *pair = node->first; pair != NULL; pair = pair->next, end += 2) {
        if ((end[1] = read_text(document, pair, true)) == NULL)
            return false;
        end[0] = pair->key;
    }
    return true;
}

static bool read_setting(struct document *document, const struct node *map,
                         const struct setting *setting, void *member)
{
    const struct node *node = node_child(map, setting->name);
    const struct node fallback = {.type = NODE_TEXT, .text = setting->fallback};

    if (node == NULL && (setting->flags & SETTING_REQUIRED))
        return document_error(document, map, setting->name, "missing; add it");
    if (node == NULL && setting->fallback == NULL)
        return true;
    if (node == NULL)
        node = &fallback;

    switch (setting->type) {
    case SETTING_NODE:
        *(const struct node **)member = node_child(map, setting->name);
        return true;
    case SETTING_SECTION:
        return node->type == NODE_MAP || node->type == NODE_EMPTY ||
               document_error(document, node, NULL, "must be a mapping of keys to values");
    case SETTING_CHOICE:
        return (*(int *)member = settings_read_choice(document, node, setting->choices)) >= 0;
    case SETTING_CHOICES:
        return read_choices(document, node, setting->choices, member);
    case SETTING_LIST:
        return read_list(document, node, member);
    case SETTING_PAIRS:
        return read_pairs(document, node, member);
    default:
        return read_scalar(document, node, setting, member);
    }
}

static bool check_keys(struct document *document, const struct node *map,
                       const struct binding *bindings)
{
    const char *known[KNOWN_MAX + 1] = {0};
    size_t count = 0;
    bool valid = true;

    for (; bindings->table != NULL; bindings++) {
        for (const struct setting *row = bindings->table; row->name && count < KNOWN_MAX; row++)
            known[count++] = row->name;
    }

    for (const struct node *node = map->first; node != NULL && count > 0; node = node->next) {
        if (text_index(known, node->key) >= 0)
            continue;
        valid = false;

        /*
         * A typo can turn part of a secret into a key, as in `{secret:abc}` or `{secret: ab,c}`.
         * Such a key is not quoted.
         */
        if (!text_only(node->key, TEXT_ALNUM "_-. ") || strlen(node->key) > 24 ||
            (node->type == NODE_EMPTY &&
             !is_misspelling(node->key, settings_nearest(node->key, known))))
            document_error(
                document,
                &(struct node){.file = node->file, .line = node->line, .parent = (void *)map}, NULL,
                "unknown key; is a space missing after a colon, or a value unquoted?");
        else
            report_unknown(document, node, "key", node->key, known);
    }
    return valid;
}

bool settings_read(struct document *document, const struct node *map,
                   const struct binding *bindings)
{
    if (map != NULL && map->type != NODE_MAP && map->type != NODE_EMPTY)
        return document_error(document, map, NULL, "must be a mapping of keys to values");

    bool valid = map == NULL || check_keys(document, map, bindings);

    for (; bindings->table != NULL; bindings++) {
        for (const struct setting *row = bindings->table; row->name != NULL; row++)
            valid &= read_setting(document, map, row, (char *)bindings->target + row->offset);
    }
    return valid;
}

bool settings_read_into(struct document *document, const struct node *map,
                        const struct setting *table, void *target)
{
    return settings_read(document, map, (struct binding[]){{table, target}, {0}});
}

bool settings_check_name(struct document *document, const struct node *node)
{
    return (strlen(node->key) <= PROVIDER_NAME_MAX && text_only(node->key, TEXT_ALNUM "_-.") &&
            strchr("_-.", node->key[0]) == NULL) ||
           document_error(document, node, NULL,
                          "a name is up to %d letters, digits, _, - and ., and starts with a "
                          "letter or a digit",
                          PROVIDER_NAME_MAX);
}
