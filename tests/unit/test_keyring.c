#include "gateway/base/keyring.h"
#include "tests/unit/unit.h"

#define PLAIN "a user's grant"

/* Each letter stands for a key. */
static struct keyring ring_of(const char *letters)
{
    struct keyring ring = {0};
    uint8_t key[KEY_SIZE];

    for (; *letters != '\0'; letters++)
        keyring_add(&ring, memset(key, *letters, sizeof(key)));
    return ring;
}

static struct buf sealed_by(const char *letters, const char *plain)
{
    struct keyring ring = ring_of(letters);
    struct buf sealed = {0};

    keyring_seal(&ring, "here", plain, strlen(plain), &sealed);
    return sealed;
}

/* What does not open must leave nothing behind. */
static bool opens(const char *letters, const char *context, const struct buf *sealed, size_t len)
{
    struct keyring ring = ring_of(letters);
    struct buf plain = {0};
    bool opened = keyring_open(&ring, context, sealed->data, len, &plain);

    assert_buf(&plain, opened ? PLAIN : "");
    return opened;
}

static void the_first_key_seals_and_all_open(void **state)
{
    struct buf sealed = sealed_by("ab", PLAIN);

    assert_true(opens("a", "here", &sealed, sealed.len));
    assert_true(opens("dcba", "here", &sealed, sealed.len));
    assert_false(opens("b", "here", &sealed, sealed.len));
    buf_free(&sealed);
}

static void nothing_altered_cut_or_moved_opens(void **state)
{
    struct buf sealed = sealed_by("a", PLAIN);
    uint8_t *bytes = (uint8_t *)sealed.data;

    for (size_t bit = 0; bit < sealed.len * 8; bit++) {
        bytes[bit / 8] ^= 1U << bit % 8;
        assert_false(opens("a", "here", &sealed, sealed.len));
        bytes[bit / 8] ^= 1U << bit % 8;
    }
    for (size_t len = 0; len <= sealed.len + 1; len++)
        assert_int_equal(opens("a", "here", &sealed, len), len == sealed.len);
    assert_false(opens("a", "there", &sealed, sealed.len));
    assert_false(opens("a", "", &sealed, sealed.len));
    buf_free(&sealed);
}

static void equal_values_look_different(void **state)
{
    struct buf first = sealed_by("a", PLAIN), second = sealed_by("a", PLAIN);
    size_t ciphertext = first.len - SEAL_TAG_SIZE - strlen(PLAIN);

    assert_memory_not_equal(first.data + ciphertext, second.data + ciphertext, strlen(PLAIN));
    assert_null(memmem(first.data, first.len, "grant", 5));
    buf_free(&first);
    buf_free(&second);
}

static void an_empty_value_is_bound_too(void **state)
{
    struct keyring ring = ring_of("a");
    struct buf sealed = sealed_by("a", ""), plain = {0};

    assert_false(keyring_open(&ring, "there", sealed.data, sealed.len, &plain));
    assert_true(keyring_open(&ring, "here", sealed.data, sealed.len, &plain));
    assert_buf(&plain, "");
    buf_free(&sealed);
}

RUN_TESTS(TEST(the_first_key_seals_and_all_open), TEST(nothing_altered_cut_or_moved_opens),
          TEST(equal_values_look_different), TEST(an_empty_value_is_bound_too))
