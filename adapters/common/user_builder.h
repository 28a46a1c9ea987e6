/*
 * Builds a user from a vendor's JSON object. An adapter takes the members that it knows, and those
 * that are left become `attributes`. A member that is null or empty counts as absent. One of the
 * wrong type is repaired if it has one obvious reading, such as a number for text. Otherwise the
 * error is remembered, so that the adapter has to check only once, at builder_finish().
 */
#ifndef IDMUX_ADAPTERS_COMMON_USER_BUILDER_H
#define IDMUX_ADAPTERS_COMMON_USER_BUILDER_H

#include "adapters/adapter.h"

enum { BUILDER_TAKEN_MAX = 96 };

struct user_builder {
    json_t *source;
    json_t *user;
    const char *wrong; /* the first member of the wrong type */
    json_t *repairs;   /* owns the values that stand in for others; may be NULL */
    const char *taken[BUILDER_TAKEN_MAX];
    size_t taken_count;
};

void builder_start(struct user_builder *builder, json_t *source);

/*
 * A new user; or NULL with the result's fault set, and its `subject` too if that could be read.
 * Either way the builder must not be used again.
 */
json_t *builder_finish(struct user_builder *builder, struct result *result);

/*
 * Returns `value` as that type, borrowed until builder_finish(). Returns NULL if it is absent, and
 * also if it cannot be repaired; then `name` is remembered as wrong.
 */
json_t *builder_coerce(struct user_builder *builder, json_t *value, json_type type,
                       const char *name);

/* Each of these keeps the member out of `attributes`. What they return is borrowed, or NULL. */
json_t *builder_take_any(struct user_builder *builder, const char *name);
json_t *builder_take(struct user_builder *builder, const char *name, json_type type);
const char *builder_take_text(struct user_builder *builder, const char *name);

/* For what is nested in a taken member, by the same rules. `object` may be NULL. */
const char *builder_inner_text(struct user_builder *builder, const json_t *object,
                               const char *name);

/* Takes an array of objects. */
json_t *builder_take_objects(struct user_builder *builder, const char *name);

/* Takes the vendor's id, sent as text or as a number. */
void builder_take_subject(struct user_builder *builder, const char *name);

/* Takes a member that is already in the field's form. */
void builder_copy(struct user_builder *builder, const char *name, enum field field);

/* Sets a verified flag. One that is there but cannot be read is false. */
void builder_set_verified(struct user_builder *builder, enum field field, const json_t *value);

/* Adds a group's id or name. False if it is neither, or is damaged. */
bool builder_add_group(struct user_builder *builder, const json_t *group);

/* Takes an array of ids or names. */
void builder_take_groups(struct user_builder *builder, const char *name);

/* These set nothing for NULL, empty text, or a time that is not after 1970. */
void builder_set(struct user_builder *builder, enum field field, const char *text);
void builder_set_part(struct user_builder *builder, enum field field, const char *part,
                      const char *text);
void builder_set_time(struct user_builder *builder, enum field field, int64_t time);

/* Takes a count of `unit` milliseconds since 1970, or RFC 3339 text. */
void builder_take_time(struct user_builder *builder, const char *name, enum field field,
                       int64_t unit);

/* Sets `email` or `phone_number`, unless it is set already, masked, hashed or damaged. */
void builder_set_contact(struct user_builder *builder, enum field field, const char *text);

/* Appends a number that starts with `+` in E.164, and any other as it is but for `tel:`. */
void phone_number_write(struct buf *out, const char *text);

/* Turns `zh_CN` into `zh-CN`. */
void builder_set_locale(struct user_builder *builder, const char *text);

#endif
