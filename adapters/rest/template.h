/*
 * Text and JSON with placeholders, such as `/people/{subject}`.
 *
 * Settings and references are filled in when a description is compiled. What is left are the values
 * that come from callers. The compiler notes where each of them stands, and that place decides how
 * it is escaped, so no description can let a caller's text become syntax.
 */
#ifndef IDMUX_ADAPTERS_REST_TEMPLATE_H
#define IDMUX_ADAPTERS_REST_TEMPLATE_H

#include "adapters/common/constant.h"
#include "adapters/rest/compiler.h"

enum variable { VAR_SUBJECT, VAR_SUBJECTS, VAR_VALUE, VAR_LOWERCASE_VALUE, VAR_COUNT };

/* By enum variable; ends with NULL. */
extern const char *const variable_names[];

/* How a quote is written inside quoted text. */
enum escape { ESCAPE_UNSTATED = -1, ESCAPE_BACKSLASH, ESCAPE_DOUBLING };

/* By enum escape; ends with NULL. */
extern const char *const escape_names[];

/* What may stand in the templates of one request. */
struct template_rules {
    bitset allowed; /* of enum variable */
    enum escape escape;
    const char *join; /* between the copies of a text that holds {subjects}; may be NULL */
    bitset used;      /* grows as templates are compiled */
};

struct template;

/* JSON whose strings are templates. */
struct json_template {
    const char *key; /* in its object */
    json_type type;
    const struct template *text;       /* JSON_STRING */
    const struct constant *constant;   /* the other scalars */
    const struct json_template *first; /* JSON_OBJECT and JSON_ARRAY */
    const struct json_template *next;
};

/* The caller's values for one request. */
struct arguments {
    const char *subject;
    const char *const *subjects;
    const char *value;
};

/*
 * The compilers return NULL if `node` is NULL, after reporting a mistake, and also if the text
 * names an optional setting that is not set. A member or an item of that kind is left out.
 */
const struct template *template_compile_path(struct compiler *compiler, const struct node *node,
                                             struct template_rules *rules);
const struct json_template *json_template_compile(struct compiler *compiler,
                                                  const struct node *node,
                                                  struct template_rules *rules);

/* For text that holds nothing of a caller's. In a URL, settings are percent-encoded. */
const char *template_expand(struct compiler *compiler, const struct node *node);
const char *template_expand_url(struct compiler *compiler, const struct node *node);

/* False or NULL, with a fault, if a value cannot be written in its place. */
bool template_render(const struct template *template, const struct arguments *arguments,
                     struct buf *out, struct fault *fault);
json_t *json_template_render(const struct json_template *template,
                             const struct arguments *arguments, struct fault *fault);

#endif
