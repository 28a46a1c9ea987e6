#include "gateway/settings/file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdbool.h>
#include <unistd.h>

#include "gateway/base/text.h"

enum { FILE_SIZE_MAX = 4 << 20, CHUNK = 4096 };

const char *file_read(const char *path, struct buf *content)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t len = 0;

    if (fd < 0)
        return strerror(errno);

    while (content->len <= FILE_SIZE_MAX &&
           (len = read(fd, buf_reserve(content, CHUNK), CHUNK)) > 0)
        buf_commit(content, (size_t)len);

    const char *problem = len < 0 ? strerror(errno) : len > 0 ? "it is larger than 4 MiB" : NULL;
    close(fd);
    return problem;
}

/*
 * Detects UTF-16 and UTF-32 by the byte-order mark, or else by the zeros around the first
 * character, as YAML 1.2 section 5.2 does. NULL means UTF-8.
 */
static const char *wide_encoding(const struct buf *content)
{
    const unsigned char *c = (const unsigned char *)content->data;

    if (content->len >= 4 && c[0] == 0 && c[1] == 0)
        return "UTF-32BE";
    if (content->len >= 4 && c[2] == 0 && c[3] == 0)
        return "UTF-32LE";
    if (content->len >= 2 && (c[0] == 0 || (c[0] == 0xfe && c[1] == 0xff)))
        return "UTF-16BE";
    if (content->len >= 2 && (c[1] == 0 || (c[0] == 0xff && c[1] == 0xfe)))
        return "UTF-16LE";
    return NULL;
}

static bool convert_to_utf8(struct buf *content, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    struct buf converted = {0};
    char *in = content->data;
    size_t in_left = content->len, out_size = content->len * 2, out_left = out_size;

    if ((intptr_t)converter == -1)
        return false;

    char *out = buf_reserve(&converted, out_size);
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
    buf_commit(&converted, out_size - out_left);

    buf_free(content);
    *content = converted;
    return in_left == 0;
}

const char *file_decode(struct buf *content, size_t *line)
{
    const char *encoding = wide_encoding(content);
    bool valid = encoding == NULL || convert_to_utf8(content, encoding);
    size_t lines = 1;

    if (text_starts(buf_text(content), "\xef\xbb\xbf"))
        buf_consume(content, 3);

    for (size_t i = 0, step; i < content->len; i += step) {
        step = utf8_sequence(content->data + i, content->len - i);
        if (step == 0 || content->data[i] == '\0') {
            valid = false;
            break;
        }
        lines += content->data[i] == '\n';
    }
    if (line != NULL)
        *line = lines;
    return valid ? NULL : "the text is neither UTF-8 nor UTF-16; save the file as UTF-8";
}
