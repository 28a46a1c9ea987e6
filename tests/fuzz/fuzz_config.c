/*
 * Configuration files. A file can name any path and any variable, so the linker sends the loader's
 * calls here (--wrap), and they find only a scratch folder and a few made-up variables. OpenSSL is
 * given no path that access() has not passed.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/fuzz/fixture.h"

#define SECRET "made-up-0123456789-abcdefghijklmnopq"

static const char *const files[] = {"outside", "etc/secret", "etc/private", "etc/public"};
static char scratch[] = "/tmp/idmux-fuzz-XXXXXX", folder[64], config_path[80];
static bool confined;
static struct pool labels;

int __real_open64(const char *path, int flags, ...),
    __wrap_open64(const char *path, int flags, ...);
int __real_access(const char *path, int mode), __wrap_access(const char *path, int mode);
int __real_stat64(const char *path, struct stat *out),
    __wrap_stat64(const char *path, struct stat *out);
char *__real_getenv(const char *name), *__wrap_getenv(const char *name);
const char *__wrap_metrics_label(const char *text);
int __wrap_X509_STORE_set_default_paths(X509_STORE *store);

static bool is_hidden(const char *path)
{
    bool hidden = confined && (!text_starts(path, folder) || strstr(path, "..") != NULL);

    if (hidden)
        errno = ENOENT;
    return hidden;
}

int __wrap_open64(const char *path, int flags, ...)
{
    return is_hidden(path) ? -1 : __real_open64(path, flags, 0600);
}

int __wrap_access(const char *path, int mode)
{
    return is_hidden(path) ? -1 : __real_access(path, mode);
}

int __wrap_stat64(const char *path, struct stat *out)
{
    return is_hidden(path) ? -1 : __real_stat64(path, out);
}

char *__wrap_getenv(const char *name)
{
    if (!confined)
        return __real_getenv(name);
    return text_is(name, "SECRET") ? SECRET : text_is(name, "EMPTY") ? "" : NULL;
}

/* TLS without a ca_file would load the system's authorities. */
int __wrap_X509_STORE_set_default_paths(X509_STORE *store)
{
    return 1;
}

/* Real labels last as long as the process, and millions of names would pile up. */
const char *__wrap_metrics_label(const char *text)
{
    return pool_strdup(&labels, text);
}

static struct config *parse(const char *text, size_t len, struct buf *errors)
{
    confined = true;
    struct config *config = config_parse(config_path, text, len, errors);
    confined = false;
    return config;
}

static const char *in_scratch(const char *name)
{
    static char path[80];

    snprintf(path, sizeof(path), "%s/%s", scratch, name);
    return path;
}

static void remove_scratch(void)
{
    for (size_t i = 0; i < COUNT_OF(files); i++)
        unlink(in_scratch(files[i]));
    rmdir(folder);
    rmdir(scratch);
}

static bool can_read(const char *path)
{
    struct buf text = {0}, errors = {0};

    buf_printf(&text,
               "callers: {a: {key: '${file:%s}', scopes: admin}}\n"
               "providers: {b: {type: imkit, base_url: 'http://127.0.0.1:9', api_key: c}}",
               path);

    struct config *config = parse(text.data, text.len, &errors);
    bool read = config != NULL;

    config_release(config);
    buf_free(&text);
    buf_free(&errors);
    return read;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *contents[] = {SECRET, SECRET, fixture_key_text(true), fixture_key_text(false)};

    if (mkdtemp(scratch) == NULL || mkdir(in_scratch("etc"), 0700) != 0)
        abort();
    text_copy(folder, sizeof(folder), in_scratch("etc/"));
    text_copy(config_path, sizeof(config_path), in_scratch("etc/idmux.yaml"));
    atexit(remove_scratch);

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        FILE *file = fopen(in_scratch(files[i]), "w");

        if (file == NULL || fprintf(file, "%s\n", contents[i]) < 0 || fclose(file) != 0)
            abort();
    }

    /* No input is tried unless the confinement holds. */
    assert(can_read("secret") && !can_read("../outside") && !can_read(in_scratch("outside")));
    return 0;
}

static void check_config(const struct config *config)
{
    assert(config->workers >= 1 && config->workers <= WORKERS_MAX && config->keyring.count >= 1);
    assert(config->caller_count >= 1 && config->provider_count >= 1);

    for (size_t i = 0; i < config->provider_count; i++) {
        const struct provider *provider = &config->providers[i];

        assert(config_provider(config, provider->name, strlen(provider->name)) == provider);
        assert(url_is_safe(provider->vendor.base_url, provider->allow_http));
        assert(provider->timeout > 0 && provider->profile_ttl >= 0);
        assert(provider->rate_limit.count == 0 || provider->rate_limit.period >= RATE_SLICES);
    }
    for (size_t i = 0; i < config->caller_count; i++) {
        assert(config->callers[i].key_count >= 1);
        assert((config->callers[i].fields & FIELDS_IDENTITY) == FIELDS_IDENTITY);
    }
}

/* ASCII text, saved again as UTF-16 with a byte-order mark, gets the same verdict. */
static void check_as_utf16(const uint8_t *data, size_t size, const struct buf *errors)
{
    struct buf wide = {0}, wide_errors = {0};
    bool is_ascii = true;

    buf_puts(&wide, "\xff\xfe");
    for (size_t i = 0; i < size; i++) {
        is_ascii &= data[i] > 0 && data[i] < 0x80;
        buf_add(&wide, (const uint8_t[]){data[i], 0}, 2);
    }
    if (is_ascii) {
        config_release(parse(wide.data, wide.len, &wide_errors));
        assert(bufs_equal(errors, &wide_errors));
    }
    buf_free(&wide);
    buf_free(&wide_errors);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buf errors = {0};
    struct config *config = parse((const char *)data, size, &errors);

    if (config != NULL)
        check_config(config);
    else
        assert(text_starts(errors.data, config_path) && errors.data[errors.len - 1] == '\n');
    if (size % 4 == 0)
        check_as_utf16(data, size, &errors);

    config_release(config);
    pool_free(&labels);
    buf_free(&errors);
    return 0;
}
