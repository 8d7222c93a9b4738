#include "bridge/coap/cbor.h"
#include "tests/unit/bridge_hex.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static const char *problem;

static struct cbor_item *decode(const char *hex)
{
    const struct buf *bytes = from_hex(hex);

    return cbor_decode(bytes->data, bytes->length, &problem);
}

static void test_numbers(void **state)
{
    static const struct {
        const char *hex;
        double value;
    } floats[] = {{"f94d60", 21.5},       {"f90001", 0x1p-24},         {"f9c400", -4},
                  {"fa47c35000", 100000}, {"fb3ff199999999999a", 1.1}, {"f97bff", 65504}};
    struct cbor_item *item;

    (void)state;
    for (size_t i = 0; i < COUNT(floats); i++) {
        item = decode(floats[i].hex);
        assert_true(item->type == CBOR_FLOAT && item->real == floats[i].value);
        cbor_free(item);
    }
    item = decode("83 3b7fffffffffffffff 1b8000000000000000 c1 1903e8");
    assert_true(item->first->integer == INT64_MIN);
    assert_true(item->first->next->type == CBOR_UNSIGNED && item->first->next->big == 1ULL << 63);
    assert_int_equal(item->first->next->next->integer, 1000);
    cbor_free(item);
}

static void test_the_shortest_exact_form_is_written(void **state)
{
    static const char *const pairs[][2] = {
        {"1a00000017", "17"},
        {"3818", "3818"},
        {"fb4035800000000000", "f94d60"},
        {"fb40f86a0000000000", "fa47c35000"},
        {"fb3ff199999999999a", "fb3ff199999999999a"},
        {"fa80000000", "f98000"},
        {"bf 6161 9f f5 f6 ff 02 5f 4101 420203 ff ff", "a2616182f5f60243010203"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT(pairs); i++) {
        struct cbor_item *item = decode(pairs[i][0]);
        struct buf out = {0};
        cbor_put_item(&out, item);
        assert_string_equal(to_hex(&out), pairs[i][1]);
        cbor_free(item);
    }
}

static void test_members(void **state)
{
    struct cbor_item *map = decode("bf 6576616c7565 f4 21 6162 ff");

    (void)state;
    assert_int_equal(cbor_member(map, "value")->type, CBOR_BOOLEAN);
    assert_int_equal(map->first->next->key->integer, -2);
    assert_string_equal(map->first->next->bytes, "b");
    assert_null(cbor_member(map, "valu"));
    assert_null(cbor_member(map->first, "value"));
    cbor_free(map);
}

static void test_what_is_refused(void **state)
{
    static const char *const cases[][2] = {
        {"", "ends early"},
        {"9b ffffffffffffffff 00", "ends early"},
        {"5b ffffffffffffffff", "ends early"},
        {"bf 01 ff", "malformed"},
        {"7f 4161 ff", "malformed"},
        {"1c", "malformed"},
        {"0000", "bytes follow"},
        {"61ff", "not UTF-8"},
        {"3b8000000000000000", "64 bits"},
        {"c4 82 21 196ab3", "decimal fraction"},
        {"8181818181818181 8181818181818181 8100", "too deeply"},
    };
    char *many = calloc(CBOR_MAX_ITEMS + 2, 1);

    (void)state;
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_null(decode(cases[i][0]));
        assert_non_null(strstr(problem, cases[i][1]));
    }
    many[0] = (char)0x9f;
    assert_null(cbor_decode(many, CBOR_MAX_ITEMS + 2, &problem));
    assert_non_null(strstr(problem, "too many"));
    free(many);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_numbers),
        cmocka_unit_test(test_the_shortest_exact_form_is_written),
        cmocka_unit_test(test_members),
        cmocka_unit_test(test_what_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
