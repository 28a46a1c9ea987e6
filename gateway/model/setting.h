/* How a part of the gateway declares its settings: a table, read into a struct of its own. */
#ifndef IDMUX_MODEL_SETTING_H
#define IDMUX_MODEL_SETTING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each with the type of its member. Texts live as long as the configuration; unset is NULL or 0. */
enum setting_type {
    SETTING_TEXT,     /* const char *, on one line */
    SETTING_BLOCK,    /* const char *, of any number of lines */
    SETTING_FILE,     /* const char *: the path of a readable file, which is watched */
    SETTING_URL,      /* const char *: https, or http where that is allowed */
    SETTING_BOOL,     /* bool */
    SETTING_NUMBER,   /* int64_t */
    SETTING_DURATION, /* int64_t, in milliseconds */
    SETTING_SIZE,     /* int64_t, in bytes */
    SETTING_RATE,     /* struct rate */
    SETTING_CHOICE,   /* int: an index into `choices` */
    SETTING_CHOICES,  /* bitset of such indexes */
    SETTING_LIST,     /* const char **, ending with NULL; one text counts as a list of one */
    SETTING_PAIRS,    /* const char **: name, value, name, value, ..., NULL */
    SETTING_NODE,     /* const struct node *: anything, which the table's owner reads by itself */
    SETTING_SECTION,  /* no member: a mapping that the table's owner reads by itself */
};

enum {
    SETTING_REQUIRED = 1 << 0,
    /* Scrubbed from whatever a vendor says. */
    SETTING_SECRET = 1 << 1,
    /* A text that says which of the vendor's apps this is: change it and nothing stored applies. */
    SETTING_IDENTITY = 1 << 2,
    /* The same for cached profiles only, for a secret that may or may not mean another app. */
    SETTING_CACHE_IDENTITY = 1 << 3,
};

/* A table ends with a row whose name is NULL. */
struct setting {
    const char *name;
    enum setting_type type;
    size_t offset;
    unsigned flags;
    const char *fallback; /* written as in a configuration file */
    const char *const *choices;
    int64_t min, max; /* of a number, duration or size */
};

/* The start of a row, for a setting that is named like its member. */
#define SETTING(owner, member, kind)                                                               \
    .name = #member, .type = (kind), .offset = offsetof(owner, member)

/* What is wrong with settings that are each well-formed. Never quotes a secret. */
struct setting_error {
    const char *key;
    const char *message;
};

/* Returns false, so that a failing check can end with it. */
static inline bool setting_refuse(struct setting_error *error, const char *key, const char *message)
{
    *error = (struct setting_error){key, message};
    return false;
}

#endif
