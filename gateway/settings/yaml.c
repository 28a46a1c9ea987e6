#include "gateway/settings/yaml.h"

#include <yaml.h>

#include "gateway/base/text.h"
#include "gateway/settings/file.h"

/* Aliases let a short file name a huge or an endless tree. */
enum { DEPTH_MAX = 16, NODES_MAX = 100000 };

/*
 * In `{key: ${env:NAME}}` YAML takes the reference's braces for a mapping's. So they pass through
 * the parser as two private-use characters, and a reference works unquoted wherever it stands.
 */
#define HIDDEN_OPEN "\xee\x80\x80"
#define HIDDEN_CLOSE "\xee\x80\x81"

struct converter {
    struct document *document;
    yaml_document_t yaml;
    size_t nodes;
};

static void hide_references(struct buf *text)
{
    struct buf hidden = {0};
    const char *rest = buf_text(text), *start;

    while ((start = strstr(rest, "${")) != NULL) {
        const char *name = start + 2, *end = name + strcspn(name, "{}\"'\r\n");

        buf_add(&hidden, rest, (size_t)(start - rest));
        if (*end == '}')
            buf_printf(&hidden, "$" HIDDEN_OPEN "%.*s" HIDDEN_CLOSE, (int)(end - name), name);
        else
            buf_puts(&hidden, "${");
        rest = *end == '}' ? end + 1 : name;
    }
    buf_puts(&hidden, rest);
    buf_free(text);
    *text = hidden;
}

/* NULL if the scalar holds an escaped NUL. */
static const char *scalar_text(struct converter *c, const yaml_node_t *scalar)
{
    struct buf text = {0};

    buf_add(&text, scalar->data.scalar.value, scalar->data.scalar.length);
    buf_replace(&text, HIDDEN_OPEN, "{");
    buf_replace(&text, HIDDEN_CLOSE, "}");

    const char *kept =
        utf8_valid(text.data, text.len) ? pool_strdup(c->document->pool, text.data) : NULL;
    buf_free(&text);
    return kept;
}

static bool convert(struct converter *c, const yaml_node_t *source, struct node *node, int depth);

static struct node *add_child(struct converter *c, struct node *parent, struct node *previous,
                              const yaml_node_t *place)
{
    struct node *child = pool_calloc(c->document->pool, 1, sizeof(*child));

    child->parent = parent;
    child->file = c->document->path;
    child->line = place->start_mark.line + 1;
    *(previous ? &previous->next : &parent->first) = child;
    parent->count++;
    return child;
}

static bool convert_list(struct converter *c, const yaml_node_t *source, struct node *list,
                         int depth)
{
    struct node *child = NULL;

    list->type = NODE_LIST;
    for (const yaml_node_item_t *item = source->data.sequence.items.start;
         item < source->data.sequence.items.top; item++) {
        const yaml_node_t *value = yaml_document_get_node(&c->yaml, *item);

        child = add_child(c, list, child, value);
        if (!convert(c, value, child, depth + 1))
            return false;
    }
    return true;
}

static bool convert_map(struct converter *c, const yaml_node_t *source, struct node *map, int depth)
{
    struct node *child = NULL;

    map->type = NODE_MAP;
    for (const yaml_node_pair_t *pair = source->data.mapping.pairs.start;
         pair < source->data.mapping.pairs.top; pair++) {
        const yaml_node_t *key = yaml_document_get_node(&c->yaml, pair->key);
        const char *name = key->type == YAML_SCALAR_NODE ? scalar_text(c, key) : NULL;
        const struct node *earlier = node_child(map, name);

        child = add_child(c, map, child, key);
        if (name == NULL)
            return document_error(c->document, child, NULL, "a key must be plain text");

        if (text_is(name, "<<"))
            return document_error(c->document, child, NULL,
                                  "merging with << is not supported; write the keys out");

        child->key = name;
        if (earlier != NULL)
            return document_error(c->document, child, NULL, "given twice; the first is on line %zu",
                                  earlier->line);
        if (!convert(c, yaml_document_get_node(&c->yaml, pair->value), child, depth + 1))
            return false;
    }
    return true;
}

static bool convert(struct converter *c, const yaml_node_t *source, struct node *node, int depth)
{
    static const char *const nulls[] = {"", "~", "null", "Null", "NULL", NULL};

    if (depth > DEPTH_MAX || ++c->nodes > NODES_MAX)
        return document_error(c->document, node, NULL, "nested too deeply, or too large");

    /* Ignoring the tag of `!secret name` would make the name the secret. */
    if (!text_starts((const char *)source->tag, "tag:yaml.org,2002:"))
        return document_error(c->document, node, NULL,
                              "starts with !, which YAML takes for a tag; quote the value, or use "
                              "${env:NAME} or ${file:PATH}");

    if (source->type == YAML_SEQUENCE_NODE)
        return convert_list(c, source, node, depth);
    if (source->type == YAML_MAPPING_NODE)
        return convert_map(c, source, node, depth);

    node->text = scalar_text(c, source);
    if (node->text == NULL)
        return document_error(c->document, node, NULL, "holds a NUL character");

    node->quoted = source->data.scalar.style != YAML_PLAIN_SCALAR_STYLE;
    node->type = !node->quoted && text_index(nulls, node->text) >= 0 ? NODE_EMPTY : NODE_TEXT;
    return true;
}

/* Whether the line has a bracket inside a word, as in /people/{subject}, and outside quotes. */
static bool has_bare_bracket(const char *line)
{
    bool quoted = false;

    for (const char *c = line; *c != '\0' && *c != '\n'; c++) {
        quoted ^= *c == '"' || *c == '\'';
        if (!quoted && (*c == '{' || *c == '[') && c > line && strchr(" ,[{:", c[-1]) == NULL)
            return true;
    }
    return false;
}

/* libyaml's words describe its parser's state; how the line begins often tells the real cause. */
static const char *syntax_hint(const struct buf *text, size_t line)
{
    const char *start = buf_text(text), *feed;

    for (; line > 1 && (feed = strchr(start, '\n')) != NULL; line--)
        start = feed + 1;
    start += strspn(start, " ");

    if (*start == '\t')
        return "indent with spaces, not tabs";
    if (text_starts(start, "```"))
        return "remove the ``` lines around the text";
    if (text_starts(buf_text(text), "//") || strstr(buf_text(text), " // ") != NULL ||
        strstr(buf_text(text), "\n//") != NULL)
        return "a comment starts with #, not //";
    if (has_bare_bracket(start))
        return "inside {...} or [...], quote a value that holds a bracket, as in "
               "\"/people/{subject}\"";
    return "check the indentation, the quotes and the brackets, and quote a value that starts "
           "with punctuation";
}

static bool report_syntax(struct document *document, const yaml_parser_t *parser,
                          const struct buf *text)
{
    struct node place = {.line = parser->problem_mark.line + 1};

    if (parser->error == YAML_READER_ERROR) {
        for (size_t i = 0; i < MIN(parser->problem_offset, text->len); i++)
            place.line += text->data[i] == '\n';
    }
    return document_error(document, &place, NULL, "not valid YAML: %s; %s",
                          parser->problem ? parser->problem : "unreadable",
                          syntax_hint(text, place.line));
}

static bool is_last_document(struct document *document, yaml_parser_t *parser,
                             const struct buf *text)
{
    yaml_document_t next;

    if (!yaml_parser_load(parser, &next))
        return report_syntax(document, parser, text);

    const yaml_node_t *root = yaml_document_get_root_node(&next);
    bool last = root == NULL || (root->type == YAML_SCALAR_NODE && root->data.scalar.length == 0);

    if (!last)
        document_error(document, &(struct node){.line = root->start_mark.line + 1}, NULL,
                       "a second YAML document starts here; the file must hold only one");
    yaml_document_delete(&next);
    return last;
}

/* libyaml allocates for itself, so the secrets in it are wiped here. */
static void delete_wiped(yaml_document_t *yaml)
{
    for (yaml_node_t *node = yaml->nodes.start; node < yaml->nodes.top; node++) {
        if (node->type == YAML_SCALAR_NODE)
            explicit_bzero(node->data.scalar.value, node->data.scalar.length);
    }
    yaml_document_delete(yaml);
}

static bool parse_text(struct document *document, yaml_parser_t *parser, const struct buf *text)
{
    struct converter converter = {.document = document};

    yaml_parser_set_input_string(parser, (const unsigned char *)text->data, text->len);
    if (!yaml_parser_load(parser, &converter.yaml))
        return report_syntax(document, parser, text);

    const yaml_node_t *root = yaml_document_get_root_node(&converter.yaml);
    document->root = pool_calloc(document->pool, 1, sizeof(*document->root));
    document->root->file = document->path;
    document->root->line = 1;

    bool parsed = root == NULL || (convert(&converter, root, document->root, 0) &&
                                   is_last_document(document, parser, text));
    delete_wiped(&converter.yaml);
    return parsed;
}

bool yaml_read_text(struct document *document, const char *data, size_t len)
{
    struct buf text = {0};
    struct node place = {0};
    yaml_parser_t parser;
    bool parsed = false;

    buf_add(&text, data, len);

    const char *problem = file_decode(&text, &place.line);
    if (problem != NULL) {
        document_error(document, &place, NULL, "%s", problem);
    } else if (yaml_parser_initialize(&parser)) {
        /* Text that is pasted from a page has no-break spaces, in its indentation too. */
        buf_replace(&text, "\xc2\xa0", " ");
        hide_references(&text);
        parsed = parse_text(document, &parser, &text);
        explicit_bzero(parser.buffer.start, (size_t)(parser.buffer.end - parser.buffer.start));
        explicit_bzero(parser.raw_buffer.start,
                       (size_t)(parser.raw_buffer.end - parser.raw_buffer.start));
        yaml_parser_delete(&parser);
    }
    buf_free(&text);
    return parsed;
}

bool yaml_read_file(struct document *document)
{
    struct buf content = {0};
    const char *problem = file_read(document->path, &content);
    bool parsed = problem ? document_error(document, NULL, NULL, "cannot be read: %s", problem)
                          : yaml_read_text(document, buf_text(&content), content.len);

    buf_free(&content);
    return parsed;
}
