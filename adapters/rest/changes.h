/* Turns a caller's merge patch into the body that a vendor takes, by the `update` section. */
#ifndef IDMUX_ADAPTERS_REST_CHANGES_H
#define IDMUX_ADAPTERS_REST_CHANGES_H

#include "adapters/common/user_map.h"
#include "adapters/rest/endpoint.h"

enum body_format { FORMAT_OBJECT, FORMAT_JSON_PATCH };

/* The keys of `update` that shape the body, and what is compiled from them. */
struct change_rules {
    int format;
    const char *names_param;
    const struct node *fields, *merge, *clear;

    const struct user_map *user;
    struct written_field *written;
    size_t written_count;
    bool merge_all;
    const char **merged; /* the members that are sent whole; may be NULL */
};

/* Reads those keys into a struct change_rules. */
extern const struct setting change_settings[];

/* Compiles what has been read, and returns the fields that can be written. */
bitset changes_compile(struct compiler *compiler, const struct user_map *user,
                       struct change_rules *rules);

/* Whether one member of a merge patch can be sent. */
bool changes_check(const struct change_rules *rules, const char *name, json_t *value,
                   struct fault *fault);

/* Whether the merge patch holds anything that goes into the body. */
bool changes_any(const struct change_rules *rules, json_t *patch);

/* Whether the body for this merge patch may hold what was read from the vendor. */
bool changes_resend(const struct change_rules *rules, json_t *patch);

/* Adds the changes to the draft. `record` is the vendor's, and `user` ours, from before. */
void changes_add(const struct change_rules *rules, json_t *patch, json_t *record,
                 const json_t *user, struct draft *draft);

#endif
