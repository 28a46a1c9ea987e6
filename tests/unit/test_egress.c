#include "gateway/upstream/http/egress.h"
#include "tests/unit/unit.h"

static void a_domain_covers_the_names_under_it(void **state)
{
    assert_true(egress_is_exempt("example.com", "example.com"));
    assert_true(egress_is_exempt("a.test, .Example.COM.", "id.example.com"));
    assert_true(egress_is_exempt("a.test example.com", "example.com."));
    assert_true(egress_is_exempt("*", "example.com"));

    assert_false(egress_is_exempt("example.com", "badexample.com"));
    assert_false(egress_is_exempt("id.example.com", "example.com"));
    assert_false(egress_is_exempt(", .,", "example.com"));
}

static void a_network_covers_its_addresses(void **state)
{
    assert_true(egress_is_exempt("192.0.2.7", "192.0.2.7"));
    assert_true(egress_is_exempt("a.test,192.0.2.0/25", "192.0.2.127"));
    assert_true(egress_is_exempt("2001:db8::/32", "2001:db8::1"));

    assert_false(egress_is_exempt("192.0.2.0/25", "192.0.2.128"));
    assert_false(egress_is_exempt("2.7", "192.0.2.7"));
    assert_false(egress_is_exempt("192.0.2.0/33,192.0.2.0/x,2001:db8::/32", "192.0.2.0"));
}

RUN_TESTS(TEST(a_domain_covers_the_names_under_it), TEST(a_network_covers_its_addresses))
