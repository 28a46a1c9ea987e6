/*
 * A plain comparison would report good writes as ignored, because vendors normalize what they
 * store: they trim text, change its case, reformat phone numbers and dates, and reorder lists. So a
 * value counts as written in any of three cases:
 *
 * - It equals the wanted value after the same kinds of normalization.
 * - The old value is known, and the new one differs from it and is not empty. The vendor has then
 *   stored the value in some form of its own.
 * - The user is new, and the value is another spelling of the wanted one. Just any value will not
 *   do, since a vendor that ignores a field may store its own default there.
 *
 * Booleans and `status` have only one form, so they have to match. Objects are compared member by
 * member, as a merge patch applies them.
 */
#include "adapters/common/written.h"

#include <limits.h>
#include <locale.h>
#include <stdlib.h>
#include <strings.h>
#include <wchar.h>
#include <wctype.h>

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

#define SPACE " \t\r\n"

enum {
    NAMES_SHOWN_MAX = 100,
    LOCAL_DIGITS = 7, /* the end of a phone number, which no country code or trunk prefix alters */
};

/* How one field of the write is compared. */
struct comparison_rules {
    enum field field;
    bool knows_before; /* the old value is known */
    bool is_new_user;
};

static bool is_empty(const json_t *value)
{
    return value == NULL || json_is_null(value) || text_is(json_text(value), "") ||
           (json_is_array(value) && json_array_size(value) == 0) ||
           (json_is_object(value) && json_object_size(value) == 0);
}

/* A vendor may answer with its own spelling of a member's name. */
static const json_t *member_of(const json_t *parent, const char *name)
{
    json_t *value = json_object_get(parent, name);
    const char *key;

    if (value != NULL)
        return value;
    json_object_foreach ((json_t *)parent, key, value) {
        if (strcasecmp(key, name) == 0)
            return value;
    }
    return NULL;
}

/* Appends the text without what vendors add, drop or exchange when they store such a field. */
static void write_normalized(struct buf *out, const char *text, enum field field)
{
    size_t len;

    text += strspn(text, SPACE);
    for (len = strlen(text); len > 0 && strchr(SPACE, text[len - 1]) != NULL;)
        len--;
    buf_add(out, text, len);

    if (field == FIELD_LOCALE)
        buf_replace(out, "_", "-");
    if (field == FIELD_PHONE_NUMBER && strpbrk(text, TEXT_DIGITS) != NULL) {
        buf_truncate(out, 0);
        for (const char *c = text; *c != '\0'; c++)
            buf_add(out, c, strchr(TEXT_DIGITS, *c) != NULL);
    }
}

static bool is_same_text(const struct comparison_rules *rules, const char *wanted, const char *got)
{
    const bitset caseless = BIT(FIELD_EMAIL) | BIT(FIELD_PREFERRED_USERNAME) | BIT(FIELD_LOCALE);
    struct buf a = {0}, b = {0};
    int64_t wanted_time, time;

    write_normalized(&a, wanted, rules->field);
    write_normalized(&b, got, rules->field);

    /* Where the old value is known, a change of case alone is a change that has to show. */
    bool same = (caseless & BIT(rules->field)) || !rules->knows_before
                    ? strcasecmp(a.data, b.data) == 0
                    : text_is(a.data, b.data);
    buf_free(&a);
    buf_free(&b);

    return same || (date_parse(wanted, 0, &wanted_time) && date_parse(got, 0, &time) &&
                    wanted_time / SECONDS(1) == time / SECONDS(1));
}

static bool is_same_scalar(const struct comparison_rules *rules, const json_t *wanted,
                           const json_t *got)
{
    json_t *a = json_as_text(wanted), *b = json_as_text(got);
    bool same = a != NULL && b != NULL && is_same_text(rules, json_text(a), json_text(b));

    /* 1.50 is 1.5. Two integers are compared by their digits, which a double would round. */
    if (!same && json_is_numeric(wanted) && json_is_numeric(got) &&
        !(json_is_integer(wanted) && json_is_integer(got)))
        same = strtod(json_text(a), NULL) == strtod(json_text(b), NULL);
    json_decref(a);
    json_decref(b);
    return same;
}

/* Appends the text's letters and digits, of any script, in lower case. */
static void write_folded(struct buf *out, const char *text)
{
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL), previous = uselocale(utf8);

    for (size_t left = strlen(text), len; left > 0; text += len, left -= len) {
        char bytes[MB_LEN_MAX];
        wchar_t c;

        len = mbrtowc(&c, text, left, &(mbstate_t){0});
        if (len > left) {
            len = 1;
            buf_putc(out, *text);
        } else if (iswalnum((wint_t)c)) {
            buf_add(out, bytes, wcrtomb(bytes, (wchar_t)towlower((wint_t)c), &(mbstate_t){0}));
        }
    }
    uselocale(previous);
    if (utf8 != NULL)
        freelocale(utf8);
}

/* Whether `longer` is `text` with a further part, which starts with one of the separators. */
static bool is_qualified(const char *text, const char *longer, const char *separators)
{
    size_t len = strlen(text);

    return strncasecmp(text, longer, len) == 0 && strspn(longer + len, separators) > 0;
}

static bool is_other_spelling(enum field field, const char *wanted, const char *got)
{
    struct buf a = {0}, b = {0};

    if (wanted == NULL || got == NULL)
        return false;

    write_folded(&a, wanted);
    write_folded(&b, got);

    bool same = a.len > 0 && text_is(a.data, buf_text(&b));
    if (field == FIELD_PHONE_NUMBER && a.len >= LOCAL_DIGITS && b.len >= LOCAL_DIGITS)
        same = text_is(a.data + a.len - LOCAL_DIGITS, b.data + b.len - LOCAL_DIGITS);
    buf_free(&a);
    buf_free(&b);

    /* A vendor may add or drop a locale's region, and add its domain to a username. */
    if (field == FIELD_LOCALE)
        return same || is_qualified(wanted, got, "-_") || is_qualified(got, wanted, "-_");
    return same || (field == FIELD_PREFERRED_USERNAME && is_qualified(wanted, got, "@"));
}

static bool is_applied(const struct comparison_rules *rules, const json_t *wanted,
                       const json_t *before, const json_t *after);

/* The order is ignored, since a vendor may keep a list as a set. A new user's may get defaults. */
static bool is_same_list(const struct comparison_rules *rules, const json_t *wanted,
                         const json_t *got)
{
    size_t count = json_array_size(got);

    for (size_t i = 0; i < json_array_size(wanted); i++) {
        size_t tried = 0;

        for (; tried < count; tried++) {
            const json_t *candidate = json_array_get(got, (i + tried) % count);

            if (is_applied(rules, json_array_get(wanted, i), candidate, candidate))
                break;
        }
        if (tried == count)
            return false;
    }
    return rules->is_new_user || count <= json_array_size(wanted);
}

/* Whether `after` is what becomes of `before` when the merge patch `wanted` is applied. */
static bool is_applied(const struct comparison_rules *rules, const json_t *wanted,
                       const json_t *before, const json_t *after)
{
    const char *name;
    json_t *part;
    bool truth;

    if (json_is_object(wanted)) {
        json_object_foreach ((json_t *)wanted, name, part) {
            if (!is_applied(rules, part, member_of(before, name), member_of(after, name)))
                return false;
        }
        return true;
    }

    /* These have no other spelling. A user without a status counts as active. */
    if (json_is_boolean(wanted))
        return json_to_bool(after, &truth) && truth == json_is_true(wanted);
    if (rules->field == FIELD_STATUS)
        return text_is(json_text(wanted), after ? json_text(after) : "active");

    if (is_empty(after))
        return is_empty(wanted) || (json_text(wanted) && text_only(json_text(wanted), SPACE));
    if (json_is_array(wanted) ? is_same_list(rules, wanted, after)
                              : is_same_scalar(rules, wanted, after))
        return true;

    /* A value that has changed was written, in whatever form the vendor prefers. */
    if (rules->knows_before)
        return !json_equal(before, after);

    /* A default is welcome where nothing was asked for. */
    if (rules->is_new_user &&
        (is_empty(wanted) || is_other_spelling(rules->field, json_text(wanted), json_text(after))))
        return true;

    /* An id may come back as the object that it refers to. */
    return json_is_object(after) && is_same_scalar(rules, wanted, member_of(after, "id"));
}

/* Appends the names of the fields, or of their parts, that the write has not changed. */
static void find_ignored(const struct operation *op, const json_t *before, const json_t *after,
                         struct buf *names)
{
    const char *name, *part_name;
    json_t *wanted, *part;

    json_object_foreach (op->body, name, wanted) {
        struct comparison_rules rules = {field_named(name, strlen(name)), before != NULL,
                                         op->kind == OP_CREATE};
        const json_t *old = json_object_get(before, name), *new = json_object_get(after, name);

        /* A password is not a field, and never comes back. */
        if (rules.field == FIELD_COUNT)
            continue;
        if (!json_is_object(wanted) && !is_applied(&rules, wanted, old, new))
            buf_printf(names, "%s`%s`", names->len > 0 ? ", " : "", name);

        json_object_foreach (wanted, part_name, part) {
            if (!is_applied(&rules, part, member_of(old, part_name), member_of(new, part_name)))
                buf_printf(names, "%s`%s.%s`", names->len > 0 ? ", " : "", name, part_name);
        }
    }
}

bool write_took_effect(const struct operation *op, const json_t *before, const json_t *after)
{
    struct buf names = {0};

    find_ignored(op, before, after, &names);

    bool all = names.len == 0;
    buf_free(&names);
    return all;
}

void result_check_write(struct result *result, const struct operation *op, const json_t *before,
                        bool unchanged)
{
    struct buf names = {0};

    if (result->user != NULL)
        find_ignored(op, before, result->user, &names);
    if (names.len == 0)
        return;

    if (op->kind == OP_CREATE)
        fault_set(&result->fault, FAULT_UNSUPPORTED,
                  "The provider created the user with the subject `%.128s`, but ignored %.*s.",
                  json_get_text(result->user, "subject"), NAMES_SHOWN_MAX, names.data);
    else
        fault_set(&result->fault, FAULT_UNSUPPORTED,
                  "The provider accepted the request but ignored %.*s. %s", NAMES_SHOWN_MAX,
                  names.data,
                  unchanged ? "Nothing was changed." : "Read the user to see what was changed.");

    result->unchanged = unchanged;
    result->fault.outcome_unknown = !unchanged;
    buf_free(&names);
}
