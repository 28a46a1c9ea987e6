#include "adapters/rest/sigv4.h"

#include <ctype.h>
#include <stdlib.h>
#include <time.h>

#include <openssl/hmac.h>

#include "gateway/base/crypto.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define ALGORITHM "AWS4-HMAC-SHA256"

enum { DAY_LEN = 8 };

/* The parameters of a query, or the headers. */
struct pair_list {
    char *text; /* holds the names and the values */
    struct pair {
        char *name;
        char *value;
    } * pairs;
    size_t count;
};

static int compare_pairs(const void *a, const void *b)
{
    const struct pair *left = a, *right = b;
    int order = strcmp(left->name, right->name);

    return order != 0 ? order : strcmp(left->value, right->value);
}

static struct pair_list split_pairs(const char *text, const char *between, const char *within)
{
    struct pair_list list = {mem_strdup(text)};
    char *rest = list.text, *item;

    while ((item = strsep(&rest, between)) != NULL) {
        char *name = strsep(&item, within);

        if (item == NULL)
            continue;
        list.pairs = mem_realloc(list.pairs, (list.count + 1) * sizeof(struct pair));
        list.pairs[list.count++] = (struct pair){name, item};
    }
    return list;
}

static void sort_pairs(struct pair_list *list)
{
    if (list->count > 0)
        qsort(list->pairs, list->count, sizeof(struct pair), compare_pairs);
}

static void free_pairs(struct pair_list *list)
{
    mem_free(list->text);
    mem_free(list->pairs);
}

/* The path is percent-encoded a second time, as every service but S3 expects. */
static void write_path(struct buf *out, const char *path, size_t len)
{
    char *copy = mem_strndup(path, len);
    struct buf encoded = {0};

    percent_encode(&encoded, copy);
    buf_replace(&encoded, "%2F", "/");
    buf_printf(out, "%s\n", buf_text(&encoded));
    buf_free(&encoded);
    mem_free(copy);
}

/* query_add() has encoded all but a `$` as AWS does. */
static void write_query(struct buf *out, const char *query)
{
    struct buf encoded = {0};

    buf_puts(&encoded, query);
    buf_replace(&encoded, "$", "%24");

    struct pair_list params = split_pairs(encoded.data, "&", "=");
    sort_pairs(&params);
    for (size_t i = 0; i < params.count; i++)
        buf_printf(out, "%s%s=%s", i > 0 ? "&" : "", params.pairs[i].name, params.pairs[i].value);
    buf_putc(out, '\n');
    free_pairs(&params);
    buf_free(&encoded);
}

static void write_headers(struct buf *out, const char *lines, struct buf *names)
{
    struct pair_list headers = split_pairs(lines, "\n", ":");

    for (size_t i = 0; i < headers.count; i++) {
        for (char *c = headers.pairs[i].name; *c != '\0'; c++)
            *c = (char)tolower((unsigned char)*c);
    }
    sort_pairs(&headers);

    for (size_t i = 0; i < headers.count; i++) {
        const char *value = headers.pairs[i].value;

        buf_printf(names, "%s%s", i > 0 ? ";" : "", headers.pairs[i].name);
        buf_printf(out, "%s:", headers.pairs[i].name);
        for (value += strspn(value, " "); *value != '\0'; value++)
            buf_add(out, value, value[0] != ' ' || (value[1] != ' ' && value[1] != '\0'));
        buf_putc(out, '\n');
    }
    buf_printf(out, "\n%s\n", buf_text(names));
    free_pairs(&headers);
}

static void write_hash(struct buf *out, const struct buf *data)
{
    uint8_t digest[DIGEST_SIZE];
    char hex[2 * DIGEST_SIZE + 1];

    sha256(digest, buf_text(data), data->len);
    hex_encode(hex, digest, sizeof(digest));
    buf_puts(out, hex);
}

static void write_signature(struct buf *out, const struct sigv4 *credentials, const char *stamp,
                            const char *to_sign)
{
    const char *const steps[] = {credentials->region, credentials->service, "aws4_request",
                                 to_sign};
    uint8_t key[DIGEST_SIZE], next[DIGEST_SIZE];
    char hex[2 * DIGEST_SIZE + 1];
    struct buf secret = {0};

    buf_printf(&secret, "AWS4%s", credentials->secret_access_key);
    HMAC(EVP_sha256(), secret.data, (int)secret.len, (const uint8_t *)stamp, DAY_LEN, key, NULL);
    buf_free(&secret);

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        hmac_sha256(next, key, steps[i], strlen(steps[i]));
        memcpy(key, next, sizeof(key));
    }
    hex_encode(hex, key, sizeof(key));
    buf_puts(out, hex);
}

void sigv4_sign(const struct sigv4 *credentials, int64_t now, struct vendor_request *request)
{
    const char *host = strstr(request->url.data, "://") + strlen("://");
    const char *path = strchrnul(host, '/'), *query = strchrnul(path, '?');
    struct buf canonical = {0}, names = {0}, scope = {0}, to_sign = {0};
    time_t seconds = now / 1000;
    char stamp[sizeof("20260101T000000Z")];
    struct tm utc;

    strftime(stamp, sizeof(stamp), "%Y%m%dT%H%M%SZ", gmtime_r(&seconds, &utc));

    /* libcurl would drop a default port from the header, which has to stay as it is signed. */
    buf_printf(&request->headers, "Host: %.*s\n", (int)(path - host), host);
    request_add_header(request, "X-Amz-Date", stamp);
    if (credentials->session_token != NULL)
        request_add_header(request, "X-Amz-Security-Token", credentials->session_token);

    buf_printf(&canonical, "%s\n", request->method);
    write_path(&canonical, path, (size_t)(query - path));
    write_query(&canonical, query + (*query == '?'));
    write_headers(&canonical, request->headers.data, &names);
    write_hash(&canonical, &request->body);

    buf_printf(&scope, "%.*s/%s/%s/aws4_request", DAY_LEN, stamp, credentials->region,
               credentials->service);
    buf_printf(&to_sign, ALGORITHM "\n%s\n%s\n", stamp, scope.data);
    write_hash(&to_sign, &canonical);

    buf_printf(&request->headers,
               "Authorization: " ALGORITHM " Credential=%s/%s, SignedHeaders=%s, Signature=",
               credentials->access_key_id, scope.data, names.data);
    write_signature(&request->headers, credentials, stamp, to_sign.data);
    buf_putc(&request->headers, '\n');

    buf_free(&canonical);
    buf_free(&names);
    buf_free(&scope);
    buf_free(&to_sign);
}
