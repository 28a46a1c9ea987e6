/* Short texts: user ids, dates, addresses, and the encodings that they travel in. */
#include "gateway/api/access.h"
#include "gateway/store/keys.h"
#include "tests/fuzz/fixture.h"

static const struct config *config;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    config = fixture_small_config();
    return 0;
}

/* An id that is let in reaches its key and its profile whole. */
static void check_id(const char *segment, size_t len)
{
    const struct provider *provider;
    struct fault fault = {0};
    struct buf id = {0};
    const char *subject;
    struct key key;

    if (!percent_decode(&id, segment, len, false)) {
        buf_free(&id);
        return;
    }

    provider = access_user(config, &config->callers[0], id.data, &subject, &fault);
    if (provider == NULL) {
        check_fault(&fault);
    } else {
        json_t *user = json_pack("{s:s}", "subject", subject);

        assert(user != NULL && text_starts(id.data, "web:") && subject == id.data + 4);
        assert(text_is(key_for(&key, KEY_PROFILE, provider, subject) + 1, id.data));
        check_user(provider, user, 0);
        json_decref(user);
    }
    buf_free(&id);
}

static void check_date(const char *text)
{
    char written[DATE_SIZE];
    int64_t utc, east, again;
    bool zoned = date_parse(text, DATE_ZONE_REQUIRED, &again);
    int offset;

    if (date_parse(text, 0, &utc)) {
        assert(utc <= TIME_MAX && date_parse(text, 480, &east));
        assert(zoned ? east == utc && again == utc : east == utc - HOURS(8));
        assert(date_parse(date_format(written, utc), DATE_ZONE_REQUIRED, &again));
        assert(again == MAX(utc, 0));
    } else {
        assert(!zoned);
    }
    if (date_parse_day(text, &utc))
        assert(utc % DAYS(1) == 0 && (utc < 0 || text_starts(date_format(written, utc), text)));
    if (date_parse_offset(text, &offset))
        assert(offset > -24 * 60 && offset < 24 * 60);
}

static void check_base64(const uint8_t *data, size_t size)
{
    struct buf original = {0}, text = {0}, bytes = {0};

    buf_add(&original, data, size);
    base64_encode(&text, data, size, size % 2 ? BASE64_URL : BASE64_STANDARD);
    assert(base64_decode(&bytes, text.data, text.len) && bufs_equal(&bytes, &original));

    buf_truncate(&bytes, 0);
    if (base64_decode(&bytes, (const char *)data, size))
        assert(bytes.len <= size * 3 / 4);

    buf_free(&original);
    buf_free(&text);
    buf_free(&bytes);
}

static void check_percent(const char *text)
{
    struct buf escaped = {0}, decoded = {0};
    json_t *oracle = json_string(text); /* NULL unless it is UTF-8 */

    percent_encode(&escaped, text);
    percent_encode_unprintable(&escaped, text, ",");
    assert(!text_has_control(escaped.data) && strchr(escaped.data, ',') == NULL);

    bool valid = percent_decode(&decoded, escaped.data, escaped.len, false);
    assert(utf8_valid(text, strlen(text)) == (oracle != NULL));
    if (oracle != NULL)
        assert(valid && text_starts(decoded.data, text) &&
               text_is(decoded.data + strlen(text), text));

    json_decref(oracle);
    buf_free(&escaped);
    buf_free(&decoded);
}

static void check_address(const char *text)
{
    struct endpoint endpoint;
    struct url url;

    if (endpoint_parse(text, &endpoint))
        assert(text_is_token(endpoint.host) && endpoint.port >= 0 && endpoint.port <= 65535);
    if (url_parse(text, &url)) {
        assert(url_same_origin(text, text));
        if (text_starts(text, "http://"))
            assert(url_is_safe(text, false) == host_is_loopback(url.endpoint.host));
        url_free(&url);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fixture_text(data, size);

    check_id((const char *)data, size);
    check_date(text);
    check_base64(data, size);
    check_percent(text);
    check_address(text);
    mem_free(text);
    return 0;
}
