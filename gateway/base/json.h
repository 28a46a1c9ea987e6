/*
 * JSON through jansson, without its losses.
 *
 * jansson refuses an integer past 64 bits and prints 0.1 as 0.10000000000000001. json_read() keeps
 * each such number as an "exact number": a jansson string that holds a NUL and then the digits.
 * No input can forge one, since no string that json_read() returns holds a NUL otherwise, and
 * json_write() prints it as the number it was. So use these two, never json_loads() or
 * json_dumps(), and json_text() to tell text from the rest.
 */
#ifndef IDMUX_BASE_JSON_H
#define IDMUX_BASE_JSON_H

#include <stdbool.h>

#include <jansson.h>

#include "gateway/base/buf.h"

enum {
    JSON_DEPTH_MAX = 32,
    JSON_VALUES_MAX = 5000, /* under JSON_READ_STRICT */
};

enum json_rules {
    /* A duplicate key, \u0000 or half a surrogate pair is an error. */
    JSON_READ_STRICT,
    /*
     * Takes what vendors are known to send, so that one odd nickname does not cost a whole page:
     * a comma before a closing bracket, a control byte in a string, and \' for an apostrophe. NUL,
     * half a surrogate pair, broken UTF-8 and a stray backslash become U+FFFD. A value that is
     * nested too deeply, NaN and Infinity are dropped; see json_is_whole().
     */
    JSON_READ_LENIENT,
};

/* Where and why reading failed. Never quotes the input, which may hold a password. */
struct json_problem {
    char text[120];
};

/* A new value, or NULL and `problem` (which may be NULL) filled. Skips a byte-order mark. */
json_t *json_read(const char *text, size_t len, enum json_rules rules,
                  struct json_problem *problem);

void json_write(struct buf *out, const json_t *value);

/* Writes text as a JSON string; bytes that are not UTF-8 become U+FFFD. */
void json_quote(struct buf *out, const char *text);

/* Writes `,"name":"text"`, or nothing when `text` is NULL or empty. */
void json_put_member(struct buf *out, const char *name, const char *text);

/* The value if it is a JSON string; NULL for anything else, NULL included. */
const char *json_text(const json_t *value);

/* The member if it is a string that is not empty, else NULL. */
const char *json_get_text(const json_t *object, const char *name);

/* The member if it is an integer, else `fallback`. */
int64_t json_get_int(const json_t *object, const char *name, int64_t fallback);

/* Sets the member unless `text` is NULL or empty. */
void json_set_text(json_t *object, const char *name, const char *text);

/* The object under `name`, which is added if missing. Borrowed. */
json_t *json_child(json_t *object, const char *name);

/* A new string from an id sent as text or as an integer of any size; NULL for anything else. */
json_t *json_id_text(const json_t *value);

/* A new string from text, or from a number as it was written; NULL for anything else. */
json_t *json_as_text(const json_t *value);

/* Reads true, "true" in any case, 1 and "1", and their opposites. False for anything else. */
bool json_to_bool(const json_t *value, bool *truth);

/* Reads a number or its text, without the fraction. False for anything else. */
bool json_to_int(const json_t *value, int64_t *number);

/* False if JSON_READ_LENIENT has dropped a part of the value. json_write() prints null there. */
bool json_is_whole(const json_t *value);

/* Any number, exact ones included. */
bool json_is_numeric(const json_t *value);

#endif
