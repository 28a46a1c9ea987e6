#include "gateway/settings/document.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "gateway/base/crypto.h"
#include "gateway/base/text.h"
#include "gateway/settings/file.h"

#define SPACE " \t\r\n"

const struct node *node_child(const struct node *map, const char *key)
{
    const struct node *child = map ? map->first : NULL;

    while (child != NULL && !text_is(child->key, key))
        child = child->next;
    return child;
}

const struct node *node_first_item(const struct node *node)
{
    return node != NULL && node->type == NODE_LIST ? node->first : node;
}

const struct node *node_next_item(const struct node *node, const struct node *item)
{
    return item == node ? NULL : item->next;
}

static void write_key_path(struct buf *out, const struct node *node, const char *key)
{
    if (node != NULL && node->parent != NULL)
        write_key_path(out, node->parent, node->key);
    if (key != NULL)
        buf_printf(out, "%s%s", out->len > 0 ? "." : "", key);
}

bool document_error(struct document *document, const struct node *node, const char *key,
                    const char *format, ...)
{
    const struct node *place = node_child(node, key) ? node_child(node, key) : node;
    struct buf key_path = {0};
    va_list args;

    write_key_path(&key_path, node, key);
    buf_puts(document->errors, place != NULL && place->file != NULL ? place->file : document->path);
    if (place != NULL)
        buf_printf(document->errors, ":%zu", place->line);
    buf_printf(document->errors, ": %s%s", buf_text(&key_path), key_path.len > 0 ? ": " : "");
    buf_free(&key_path);

    va_start(args, format);
    buf_vprintf(document->errors, format, args);
    va_end(args);
    buf_putc(document->errors, '\n');
    return false;
}

uint64_t file_stamp(const char *path)
{
    struct stat status;

    if (stat(path, &status) != 0)
        return 0;

    const int64_t facts[] = {(int64_t)status.st_dev, (int64_t)status.st_ino, status.st_size,
                             status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
    return quick_hash(facts, sizeof(facts), 0);
}

const char *document_file(struct document *document, const struct node *node, const char *path)
{
    struct watched_file *file = pool_calloc(document->pool, 1, sizeof(*file));
    const char *slash = strrchr(document->path, '/');
    struct buf full = {0};

    if (path[0] != '/' && slash != NULL)
        buf_add(&full, document->path, (size_t)(slash + 1 - document->path));
    buf_puts(&full, path);

    file->path = pool_strdup(document->pool, full.data);
    file->stamp = file_stamp(file->path);
    file->next = document->files;
    document->files = file;
    buf_free(&full);

    if (access(file->path, R_OK) == 0)
        return file->path;

    if (strstr(path, "-----") != NULL)
        document_error(document, node, NULL, "takes the path of a file, not its content");
    else
        document_error(document, node, NULL, "cannot read %s: %s", file->path, strerror(errno));
    return NULL;
}

/* Also takes off the no-break spaces that come along when a value is pasted from a page. */
static const char *keep_trimmed(struct document *document, struct buf *text)
{
    buf_replace(text, "\xc2\xa0", " ");
    while (text->len > 0 && strchr(SPACE, text->data[text->len - 1]) != NULL)
        buf_truncate(text, text->len - 1);

    const char *kept = pool_strdup(document->pool, buf_text(text) + strspn(buf_text(text), SPACE));
    buf_free(text);
    return kept;
}

const char *document_file_text(struct document *document, const struct node *node, const char *path)
{
    struct buf content = {0};

    path = document_file(document, node, path);
    if (path == NULL)
        return NULL;

    const char *problem = file_read(path, &content);
    if (problem == NULL)
        problem = file_decode(&content, NULL);

    const char *text = keep_trimmed(document, &content);
    if (problem == NULL && text[0] == '\0')
        problem = "it is empty";
    if (problem == NULL)
        return text;

    document_error(document, node, NULL, "cannot use %s: %s", path, problem);
    return NULL;
}

static const char *look_up(struct document *document, const struct node *node, char *reference)
{
    if (text_starts(reference, "file:"))
        return document_file_text(document, node, reference + strlen("file:"));

    if (!text_starts(reference, "env:")) {
        document_error(document, node, NULL,
                       "a reference is ${env:NAME} or ${file:PATH}; write $${ for a literal ${");
        return NULL;
    }

    const char *name = reference + strlen("env:"), *value = getenv(name);
    if (value != NULL && value[0] != '\0' && utf8_valid(value, strlen(value)))
        return value;

    document_error(document, node, NULL, "the environment variable %s is %s", name,
                   value == NULL      ? "not set"
                   : value[0] == '\0' ? "empty"
                                      : "not UTF-8");
    return NULL;
}

const char *document_text(struct document *document, const struct node *node)
{
    struct buf text = {0};
    const char *rest = node->text, *start;

    if (node->type != NODE_TEXT) {
        document_error(document, node, NULL, "%s",
                       node->type == NODE_EMPTY ? "has no value"
                                                : "takes one value, not a list or a mapping");
        return NULL;
    }

    while ((start = strstr(rest, "${")) != NULL) {
        buf_add(&text, rest, (size_t)(start - rest));
        if (start > rest && start[-1] == '$') {
            buf_putc(&text, '{');
            rest = start + 2;
            continue;
        }

        const char *end = strchr(start, '}');
        char *reference = mem_strndup(start + 2, end ? (size_t)(end - start - 2) : 0);
        const char *value = look_up(document, node, reference);

        mem_free(reference);
        if (value == NULL || end == NULL) {
            buf_free(&text);
            return NULL;
        }
        buf_puts(&text, value);
        rest = end + 1;
    }
    buf_puts(&text, rest);
    return keep_trimmed(document, &text);
}
