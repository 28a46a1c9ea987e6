/*
 * Alipay's Signature header. The key is new in each run, so the input holds placeholders: $P, $B
 * and $U become the true signature, percent-encoded, in Base64 and in URL-safe Base64.
 */
#include "adapters/alipay/signature.h"
#include "tests/fuzz/fixture.h"

static const char *const placeholders[] = {
    [SIGNATURE_PERCENT] = "$P",
    [SIGNATURE_BASE64] = "$B",
    [SIGNATURE_BASE64_URL] = "$U",
};
static const struct signed_message message = {"POST", "/v2/users", "app7", "1700000000", "{}", 2};
static const struct signed_message forged = {"POST", "/v2/users", "app7", "1700000000", "[]", 2};
static struct buf signatures[COUNT_OF(placeholders)];

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    for (size_t i = 0; i < COUNT_OF(signatures); i++)
        assert(alipay_sign(fixture_key(), &message, i, &signatures[i]));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fixture_text(data, size);
    struct buf header = {0};

    buf_puts(&header, text);
    for (size_t i = 0; i < COUNT_OF(signatures); i++)
        buf_replace(&header, placeholders[i], signatures[i].data);

    char *exact = mem_strdup(header.data);
    if (alipay_verify(fixture_key(), &message, exact)) {
        assert(!text_is(exact, text));
        assert(!alipay_verify(fixture_key(), &forged, exact));
    }

    /* Pairs that follow a true signature do not matter. */
    buf_truncate(&header, 0);
    buf_printf(&header, "algorithm=RSA256,signature=%s,%s", signatures[size % 3].data, text);
    assert(alipay_verify(fixture_key(), &message, header.data));

    buf_free(&header);
    mem_free(exact);
    mem_free(text);
    return 0;
}
