/* A request and a reply that Ant's Python SDK signed, with a throwaway key. */
#include "adapters/alipay/signature.h"
#include "tests/unit/unit.h"

static const char public_key[] =
    "MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAuG+IG52syLXcJa8vhRkdiKToh92dpy1kbE3A5KDbBz"
    "S2DMhv5CxAZb1BzTF0DeG8+Y7lApqIZl33zRrzbQF1z4prhwdCrPohzT5lkaKcNppi/T6pbqKifbY2Rv4xRJdU"
    "pljmHQ22GolVqoPtrqdInnB1iD27cdZ/ZrSBqDohi6CZN6g7gXkneioEmbPzMGtblNp43Vh08PdrPUzmulj4lH"
    "4lRYCvLJPdw+jeheKb/zVGLjvgXZy4ryuA6j04fOKa7Qp40jGyh/zwnltsc1Dv/CKBjhLbVrzX1T6CuFcqiOQk"
    "aRNGdaKHO8eG1aYBxqIHiSbeqIM9BJ+jMFH3MU+5pwIDAQAB";

static const struct vector {
    const char *time, *body, *signature;
} vectors[] = {
    {"2024-01-02T03:04:05.678+08:00",
     "{\"accessToken\":\"TESTTOKEN0001\",\"authClientId\":\"TEST_CLIENT_0001\"}",
     "Y%2BXP5nI1TD4QCFZvlDqpMxK6SkxIURlrrTyl4DSur2WDF0udbn%2F5RitTZRggSC5%2F%2FQR8AkGw5VIGBr"
     "1cHjI7JLjutbGgczs0IAVc%2F7ym46OgxVmcS5a1mgZojbBBYibVFNoUge09R8dQMDhHjxWw2pm5E4kWOOIA1g"
     "ibpDicB%2BIm3BO8fTB5o0j5gwJnfbIu%2BDeCgwY9PLvXJ8fXWwrmZWgCNoWSB1wh36zPaRCkMT0Gl%2B4mDt"
     "bLXu1hJz2NMvk72D9pPITEJO28WpFcVtUmWNp7eSIFrJNFMCA%2BNt8MznXeP6bmiPx2vFJyhuVMmqeuKkllXl"
     "j%2FzD1XZANXBG2%2FtQ%3D%3D"},
    {"2024-01-02T03:04:06+08:00",
     "{\"result\":{\"resultCode\":\"SUCCESS\",\"resultStatus\":\"S\",\"resultMessage\":\"success\"}"
     ","
     "\"userInfo\":{\"userId\":\"1001\",\"nickName\":\"小明\"}}",
     "KmrdmVf62qXH88ATveMd1NHdc88yvxby%2BNTJAYUO8XXBzOT6yGuR69IzCkoDMOayN4Japb8qqvXE5qVKZlyN"
     "%2BWxolor2ePNb9nGggDPbd6mLPFEfsejgxhZhKfG6q%2F6s3%2BoaLdB%2FWwvHfAbgRHGlhvbxZ%2F7g%2FN"
     "Ch8a22yuzgsrE%2FXPpLL6IraaLn87v4%2B%2FryWur%2B45rgucRVq2ZvBthbvKKomeClFbj2M1BilMvaVMfI"
     "XTRZEbm%2FwTchu3mKYMZKbDCDwhNRM%2FRwydP3JykmRxlMhSiC6PlRQoFWtcaZxnONK9ETFoQjPKuDHlHCKk"
     "VI1Q0Ko57XV5CufvzQnPdMRA%3D%3D"},
};

static struct signed_message message_of(const struct vector *vector)
{
    return (struct signed_message){
        "POST",
        "/api/open/v2/users/inquiryUserInfo",
        "TEST_CLIENT_0001",
        vector->time,
        vector->body,
        strlen(vector->body),
    };
}

static bool verifies(struct signed_message message, const char *before, const char *signature,
                     const char *after)
{
    EVP_PKEY *key = alipay_read_key(public_key, false);
    struct buf header = {0};

    assert_non_null(key);
    buf_printf(&header, "%ssignature=%s%s", before, signature, after);

    bool genuine = alipay_verify(key, &message, header.data);
    EVP_PKEY_free(key);
    buf_free(&header);
    return genuine;
}

static void the_vectors_verify_in_each_encoding(void **state)
{
    for (const struct vector *v = vectors; v < vectors + COUNT_OF(vectors); v++) {
        struct buf plain = {0};

        assert_true(verifies(message_of(v), "algorithm=RSA256,keyVersion=1,", v->signature, ""));

        assert_true(percent_decode(&plain, v->signature, strlen(v->signature), false));
        assert_true(verifies(message_of(v), "", plain.data, ", algorithm=RSA256"));

        buf_replace(&plain, "+", "-");
        buf_replace(&plain, "/", "_");
        buf_replace(&plain, "=", "");
        assert_true(verifies(message_of(v), "keyVersion=2, ", plain.data, ""));
        buf_free(&plain);
    }
}

static void every_part_of_the_message_is_covered(void **state)
{
    const struct signed_message genuine = message_of(&vectors[1]);
    struct signed_message altered[] = {genuine, genuine, genuine, genuine, genuine};

    altered[0].method = "GET";
    altered[1].path = "/v2/users/inquiryUserInfo";
    altered[2].client_id = "TEST_CLIENT_0002";
    altered[3].time = vectors[0].time;
    altered[4].body_len--;
    for (size_t i = 0; i < COUNT_OF(altered); i++)
        assert_false(verifies(altered[i], "", vectors[1].signature, ""));

    assert_false(verifies(genuine, "", vectors[0].signature, ""));
    assert_false(verifies(genuine, "", "", ""));
    assert_false(verifies(genuine, "algorithm=none,", vectors[1].signature, ""));
    assert_false(verifies(genuine, "no", vectors[1].signature, ""));
}

static void a_public_key_is_no_private_key(void **state)
{
    assert_null(alipay_read_key(public_key, true));
    assert_null(alipay_read_key(public_key + 4, false));
}

RUN_TESTS(TEST(the_vectors_verify_in_each_encoding), TEST(every_part_of_the_message_is_covered),
          TEST(a_public_key_is_no_private_key))
