#include "adapters/rest/template.h"

#include <ctype.h>

#include "gateway/base/text.h"

const char *const variable_names[] = {"subject", "subjects", "value", "lowercase_value", NULL};
const char *const escape_names[] = {"backslash", "doubling", NULL};

enum context { IN_TEXT, IN_PATH, IN_URL };

/* Literal text, and then a variable unless this is the last part. */
struct template_part {
    const char *literal;
    enum variable variable;
    char quote; /* that the variable stands in, or 0 */
    struct template_part *next;
};

struct template
{
    enum context context;
    enum escape escape;
    bool many;        /* it holds {subjects}, so it is rendered once for each id */
    const char *join; /* then the copies make one text; without this, a list */
    bool alone;       /* it is one variable and nothing else */
    struct template_part first;
};

/* Escaping */

static void write_quoted(struct buf *out, const char *text, char quote, enum escape escape)
{
    for (; *text != '\0'; text++) {
        if (escape == ESCAPE_DOUBLING && *text == quote)
            buf_putc(out, quote);
        else if (escape != ESCAPE_DOUBLING && (*text == quote || *text == '\\'))
            buf_putc(out, '\\');
        buf_putc(out, *text);
    }
}

static void write_escaped(struct buf *out, const struct template *template, char quote,
                          const char *text)
{
    struct buf quoted = {0};

    if (quote != 0) {
        write_quoted(&quoted, text, quote, template->escape);
        text = buf_text(&quoted);
    }
    if (template->context == IN_TEXT)
        buf_puts(out, text);
    else
        percent_encode(out, text);
    buf_free(&quoted);
}

/* Whether a search syntax that we do not know can be trusted to take the text as one term. */
static bool is_plain_word(const char *text)
{
    return text_only(text, TEXT_ALNUM "@._+-") && text[0] != '-';
}

static bool check_value(const struct template *template, char quote, const char *text,
                        struct fault *fault)
{
    if (text_has_control(text) && !template->alone)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot be asked for a value with a control character.");
    if (template->context == IN_PATH && quote == 0 && strspn(text, ".") == strlen(text) &&
        strlen(text) <= 2)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot be asked for an empty value, `.` or `..`.");
    if (template->context == IN_TEXT && quote == 0 && !template->alone && !is_plain_word(text))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider has no way to quote a value, so it can be asked only for "
                         "letters, digits and @._+- with no - at the start.");
    return true;
}

/* Compiling */

struct scanner {
    struct compiler *compiler;
    const struct node *node;
    struct template_rules *rules;
    struct template *template;
    struct template_part *part; /* the one being read */
    struct buf literal;
    char quote; /* that is open, or 0 */
};

static bool refuse(const struct scanner *scanner, const char *message)
{
    return document_error(scanner->compiler->document, scanner->node, NULL, "%s", message);
}

/* A URL may start with a setting that is itself a URL. */
static void add_fixed_text(struct scanner *scanner, const char *text)
{
    if (scanner->template->context == IN_URL && scanner->literal.len == 0)
        buf_add(&scanner->literal, text, strlen(text) - (text[0] && strchr(text, 0)[-1] == '/'));
    else
        write_escaped(&scanner->literal, scanner->template, scanner->quote, text);
}

/* What a reference stands for is never searched for placeholders, and may be a secret. */
static bool add_reference(struct scanner *scanner, const char *start, size_t len)
{
    struct node reference = *scanner->node;
    char *written = mem_strndup(start, len);

    reference.text = written;
    const char *text = document_text(scanner->compiler->document, &reference);
    mem_free(written);
    if (text == NULL)
        return false;

    if (scanner->template->context != IN_URL)
        compiler_add_secret(scanner->compiler, text);
    add_fixed_text(scanner, text);
    return true;
}

static void end_literal(struct scanner *scanner)
{
    scanner->part->literal =
        pool_strdup(scanner->compiler->document->pool, buf_text(&scanner->literal));
    buf_truncate(&scanner->literal, 0);
}

static bool add_variable(struct scanner *scanner, enum variable variable)
{
    struct template_part *part = scanner->part;

    if (scanner->quote == '\'' && scanner->template->escape == ESCAPE_UNSTATED)
        return refuse(scanner, "vendors differ in how a ' is written inside '...'; add `escape: "
                               "doubling` or `escape: backslash` to this request");

    end_literal(scanner);
    part->variable = variable;
    part->quote = scanner->quote;
    scanner->part = part->next = pool_calloc(scanner->compiler->document->pool, 1, sizeof(*part));
    scanner->rules->used |= BIT(variable);
    return true;
}

static bool refuse_placeholder(const struct scanner *scanner, const char *name)
{
    struct buf known = {0};

    for (enum variable variable = 0; variable < VAR_COUNT; variable++) {
        if (scanner->rules->allowed & BIT(variable))
            buf_printf(&known, "{%s}, ", variable_names[variable]);
    }
    for (size_t i = 0; i < scanner->compiler->setting_count; i++)
        buf_printf(&known, "{%s}, ", scanner->compiler->settings[i].name);

    document_error(scanner->compiler->document, scanner->node, NULL,
                   "{%.32s} means nothing here; use %s${env:NAME}, or {{ for a brace", name,
                   buf_text(&known));
    buf_free(&known);
    return false;
}

static bool add_placeholder(struct scanner *scanner, const char *start, size_t len)
{
    char *name = mem_strndup(start, len);
    int variable = text_index(variable_names, name);
    const char *setting = NULL;
    bool added = false;

    if (variable >= 0 && (scanner->rules->allowed & BIT(variable)))
        added = add_variable(scanner, variable);
    else if (!compiler_find_setting(scanner->compiler, name, &setting))
        refuse_placeholder(scanner, name);

    if (setting != NULL)
        add_fixed_text(scanner, setting);
    mem_free(name);
    return added || setting != NULL;
}

/* Returns how many bytes it took. */
static size_t add_literal(struct scanner *scanner, const char *text)
{
    bool escaped = text[0] == '\\' && scanner->quote != 0 &&
                   scanner->template->escape != ESCAPE_DOUBLING &&
                   (text[1] == '\\' || text[1] == scanner->quote);

    if (scanner->quote == text[0])
        scanner->quote = 0;
    else if (scanner->quote == 0 && (text[0] == '"' || text[0] == '\''))
        scanner->quote = text[0];
    buf_add(&scanner->literal, text, 1 + escaped);
    return 1 + escaped;
}

static bool scan(struct scanner *scanner)
{
    for (const char *c = scanner->node->text; *c != '\0';) {
        size_t name_len = *c == '{' ? strspn(c + 1, TEXT_ALNUM "_") : 0;

        if (text_starts(c, "$${") || text_starts(c, "{{")) {
            buf_puts(&scanner->literal, *c == '$' ? "${" : "{");
            c += *c == '$' ? 3 : 2;
        } else if (text_starts(c, "${")) {
            size_t len = strcspn(c, "}") + (strchr(c, '}') != NULL);

            if (!add_reference(scanner, c, len))
                return false;
            c += len;
        } else if (name_len > 0 && c[1 + name_len] == '}') {
            /* It would cancel the first byte of the value, which may be an escape itself. */
            if (c > scanner->node->text && c[-1] == '\\')
                return refuse(scanner, "remove the \\ before the placeholder");
            if (!add_placeholder(scanner, c + 1, name_len))
                return false;
            c += name_len + 2;
        } else {
            c += add_literal(scanner, c);
        }
    }
    end_literal(scanner);
    return scanner->quote == 0 || scanner->template->first.next == NULL ||
           refuse(scanner, "a quote is not closed");
}

static const struct template *compile(struct compiler *compiler, const struct node *node,
                                      struct template_rules *rules, enum context context)
{
    /* document_text() reports a node of the wrong type. */
    if (node == NULL || (node->type != NODE_TEXT && !document_text(compiler->document, node)))
        return NULL;

    struct template *template = pool_calloc(compiler->document->pool, 1, sizeof(*template));
    struct template_part *first = &template->first;
    struct scanner scanner = {compiler, node, rules, template, first};

    template->context = context;
    template->escape = rules->escape;

    bool valid = scan(&scanner);
    buf_free(&scanner.literal);
    if (!valid)
        return NULL;

    template->alone = first->next != NULL && first->next->next == NULL &&
                      first->literal[0] == '\0' && first->next->literal[0] == '\0';
    for (const struct template_part *part = first; part->next != NULL; part = part->next)
        template->many |= part->variable == VAR_SUBJECTS;

    /* Once the copies are joined, a value no longer has a whole parameter to itself. */
    template->join = template->many ? rules->join : NULL;
    template->alone &= template->join == NULL;
    return template;
}

const struct template *template_compile_path(struct compiler *compiler, const struct node *node,
                                             struct template_rules *rules)
{
    const struct template *path = compile(compiler, node, rules, IN_PATH);
    const char *problem = NULL;

    if (path == NULL)
        return NULL;

    for (const struct template_part *part = &path->first; part != NULL; part = part->next) {
        if (strchr(part->literal, '?') != NULL)
            problem = "must not hold a query; put its parameters under `query`";
        else if (part->literal[0] && !text_only(part->literal, TEXT_ALNUM "/-._~%!$&'()*+,;=:@"))
            problem = "holds a character that a URL cannot; percent-encode it";
    }
    if (path->many)
        problem = "cannot hold {subjects}; put that in the query or the body";
    if (path->first.literal[0] != '/')
        problem = "must start with /, since it follows base_url";
    if (problem == NULL)
        return path;
    document_error(compiler->document, node, NULL, "%s", problem);
    return NULL;
}

static const char *expand(struct compiler *compiler, const struct node *node, enum context context)
{
    const struct template *template = compile(compiler, node, &(struct template_rules){0}, context);

    return template ? template->first.literal : NULL;
}

const char *template_expand(struct compiler *compiler, const struct node *node)
{
    return expand(compiler, node, IN_TEXT);
}

const char *template_expand_url(struct compiler *compiler, const struct node *node)
{
    return expand(compiler, node, IN_URL);
}

const struct json_template *json_template_compile(struct compiler *compiler,
                                                  const struct node *node,
                                                  struct template_rules *rules)
{
    if (node == NULL)
        return NULL;

    struct json_template *json = pool_calloc(compiler->document->pool, 1, sizeof(*json));
    const struct json_template **end = &json->first;

    /* YAML reads an unquoted {value} as a mapping with one key. */
    if (node->type == NODE_MAP && node->count == 1 && node->first->type == NODE_EMPTY &&
        node->first->text[0] == '\0')
        document_error(compiler->document, node, NULL, "put the placeholder in quotes: \"{%.32s}\"",
                       node->first->key);

    json->key = node->key;
    json->type = node->type == NODE_MAP    ? JSON_OBJECT
                 : node->type == NODE_LIST ? JSON_ARRAY
                                           : constant_type(node);

    if (json->type == JSON_STRING)
        return (json->text = compile(compiler, node, rules, IN_TEXT)) ? json : NULL;
    if (json->type != JSON_OBJECT && json->type != JSON_ARRAY)
        json->constant = constant_compile(compiler->document, node);

    for (const struct node *child = node->first; child != NULL; child = child->next) {
        *end = json_template_compile(compiler, child, rules);
        if (*end != NULL)
            end = &((struct json_template *)*end)->next;
    }
    return json;
}

/* Rendering */

static bool render_variable(const struct template *template, const struct template_part *part,
                            const struct arguments *arguments, struct buf *out, struct fault *fault)
{
    const char *text = part->variable <= VAR_SUBJECTS ? arguments->subject : arguments->value;
    char *lower = part->variable == VAR_LOWERCASE_VALUE ? mem_strdup(text) : NULL;
    bool fits = check_value(template, part->quote, text, fault);

    for (char *c = lower; c != NULL && *c != '\0'; c++)
        *c = (char)tolower((unsigned char)*c);
    if (fits)
        write_escaped(out, template, part->quote, lower ? lower : text);
    mem_free(lower);
    return fits;
}

bool template_render(const struct template *template, const struct arguments *arguments,
                     struct buf *out, struct fault *fault)
{
    for (const struct template_part *part = &template->first; part != NULL; part = part->next) {
        buf_puts(out, part->literal);
        if (part->next != NULL && !render_variable(template, part, arguments, out, fault))
            return false;
    }
    return true;
}

static json_t *render_many(const struct template *template, const char *const *subjects,
                           struct fault *fault)
{
    json_t *list = json_array(), *value = NULL;
    struct buf text = {0};
    size_t i = 0;

    for (; subjects[i] != NULL; i++) {
        if (template->join == NULL)
            buf_truncate(&text, 0);
        else if (i > 0)
            buf_puts(&text, template->join);
        if (!template_render(template, &(struct arguments){subjects[i]}, &text, fault))
            break;
        if (template->join == NULL)
            json_array_append_new(list, json_string_nocheck(text.data));
    }
    if (subjects[i] == NULL)
        value = template->join ? json_string_nocheck(buf_text(&text)) : json_incref(list);
    json_decref(list);
    buf_free(&text);
    return value;
}

static json_t *render_string(const struct template *template, const struct arguments *arguments,
                             struct fault *fault)
{
    struct buf text = {0};
    json_t *value = NULL;

    if (template->many)
        value = render_many(template, arguments->subjects, fault);
    else if (template_render(template, arguments, &text, fault))
        value = json_string_nocheck(buf_text(&text));
    buf_free(&text);
    return value;
}

json_t *json_template_render(const struct json_template *template,
                             const struct arguments *arguments, struct fault *fault)
{
    if (template->text != NULL)
        return render_string(template->text, arguments, fault);
    if (template->constant != NULL)
        return constant_to_json(template->constant);

    json_t *parent = template->type == JSON_OBJECT ? json_object() : json_array();
    for (const struct json_template *child = template->first; child != NULL; child = child->next) {
        json_t *value = json_template_render(child, arguments, fault);

        if (value == NULL) {
            json_decref(parent);
            return NULL;
        }
        if (template->type == JSON_OBJECT)
            json_object_set(parent, child->key, value);
        else if (child->text != NULL && json_is_array(value))
            json_array_extend(parent, value);
        else
            json_array_append(parent, value);
        json_decref(value);
    }
    return parent;
}
