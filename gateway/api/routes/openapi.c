/* GET /openapi.json: conf/openapi.yaml, which the build embeds, turned into JSON on first use. */
#include <pthread.h>
#include <stdlib.h>

#include <yaml.h>

#include "gateway/api/routes/handlers.h"

extern const char embedded_openapi_yaml[];

static struct buf document;

static void write_scalar(const yaml_node_t *node)
{
    const char *text = (const char *)node->data.scalar.value;
    json_t *value = node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE
                        ? json_read(text, strlen(text), JSON_READ_STRICT, NULL)
                        : NULL;

    /* Unquoted, a number, true, false or null is spelled as in JSON. */
    if (value != NULL)
        json_write(&document, value);
    else
        json_quote(&document, text);
    json_decref(value);
}

static void write_node(yaml_document_t *yaml, const yaml_node_t *node)
{
    if (node->type == YAML_SEQUENCE_NODE) {
        const yaml_node_item_t *first = node->data.sequence.items.start;

        buf_putc(&document, '[');
        for (const yaml_node_item_t *item = first; item < node->data.sequence.items.top; item++) {
            buf_puts(&document, item > first ? "," : "");
            write_node(yaml, yaml_document_get_node(yaml, *item));
        }
        buf_putc(&document, ']');
    } else if (node->type == YAML_MAPPING_NODE) {
        const yaml_node_pair_t *first = node->data.mapping.pairs.start;

        buf_putc(&document, '{');
        for (const yaml_node_pair_t *pair = first; pair < node->data.mapping.pairs.top; pair++) {
            buf_puts(&document, pair > first ? "," : "");
            json_quote(&document,
                       (char *)yaml_document_get_node(yaml, pair->key)->data.scalar.value);
            buf_putc(&document, ':');
            write_node(yaml, yaml_document_get_node(yaml, pair->value));
        }
        buf_putc(&document, '}');
    } else {
        write_scalar(node);
    }
}

static void convert(void)
{
    yaml_parser_t parser;
    yaml_document_t yaml;

    if (!yaml_parser_initialize(&parser))
        abort();
    yaml_parser_set_input_string(&parser, (const unsigned char *)embedded_openapi_yaml,
                                 strlen(embedded_openapi_yaml));
    if (yaml_parser_load(&parser, &yaml)) {
        write_node(&yaml, yaml_document_get_root_node(&yaml));
        yaml_document_delete(&yaml);
    }
    yaml_parser_delete(&parser);
}

void handle_openapi(struct api_request *request)
{
    static pthread_once_t converted = PTHREAD_ONCE_INIT;

    pthread_once(&converted, convert);
    buf_add(api_reply_body(request), document.data, document.len);
    api_reply_json(request, 200);
}
