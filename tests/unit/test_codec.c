#include "tests/unit/sdt_support.h"

#include "base/json.h"
#include "sdt/codec.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ROUNDS 2000

static void reads(const char *keys, const char *words, const char *expected)
{
    struct sdt_profile *profile = profile_with_point(keys);
    assert_decodes(profile->points, words, expected);
    sdt_profile_unref(profile);
}

static bool encode_json(const struct sdt_point *point, const char *json, uint16_t *words,
                        char reason[SDT_REASON_SIZE])
{
    cJSON *value = json_parse(json, strlen(json));
    assert_non_null(value);
    bool encoded = sdt_encode(point, value, words, reason);
    cJSON_Delete(value);
    return encoded;
}

/* `expected` is the words in hexadecimal, or a part of the reason for refusing. */
static void check_write(bool typed, const char *keys, const char *value, const char *expected)
{
    struct sdt_profile *profile = profile_with_point(keys);
    uint16_t words[SDT_MAX_WORDS];
    char reason[SDT_REASON_SIZE];
    struct buf hex = {0};

    if ((typed ? sdt_encode_text : encode_json)(profile->points, value, words, reason)) {
        for (size_t i = 0; i < profile->points->length; i++)
            buf_printf(&hex, "%s%04X", i > 0 ? " " : "", words[i]);
        assert_string_equal(buf_text(&hex), expected);
    } else {
        assert_contains(reason, expected);
    }
    buf_free(&hex);
    sdt_profile_unref(profile);
}

static void writes(const char *keys, const char *json, const char *expected)
{
    check_write(false, keys, json, expected);
}

static void types(const char *keys, const char *text, const char *expected)
{
    check_write(true, keys, text, expected);
}

static void both_ways(const char *keys, const char *words, const char *value)
{
    reads(keys, words, value);
    writes(keys, value, words);
}

static void a_float_goes_both_ways_in_all_four_orders(void **state)
{
    (void)state;
    both_ways("'type':'float32'", "41C1 999A", "24.2");
    both_ways("'type':'float32','order':'CDAB'", "999A 41C1", "24.2");
    both_ways("'type':'float32','order':'BADC'", "C141 9A99", "24.2");
    both_ways("'type':'float32','order':'DCBA'", "9A99 C141", "24.2");
    both_ways("'type':'float64'", "4038 3333 3333 3333", "24.2");
}

static void orders_apply_to_every_width(void **state)
{
    (void)state;
    const char *value = "281483566841860"; /* 0x0001000200030004 */
    both_ways("'type':'uint64'", "0001 0002 0003 0004", value);
    both_ways("'type':'uint64','order':'CDAB'", "0004 0003 0002 0001", value);
    both_ways("'type':'uint64','order':'BADC'", "0100 0200 0300 0400", value);
    both_ways("'type':'uint64','order':'DCBA'", "0400 0300 0200 0100", value);
    both_ways("'order':'CDAB'", "0102", "258");
    both_ways("'order':'BADC'", "0201", "258");
}

static void wide_integers_keep_every_digit(void **state)
{
    (void)state;
    both_ways("'type':'uint64'", "FFFF FFFF FFFF FFFF", "18446744073709551615");
    both_ways("'type':'int64'", "8000 0000 0000 0000", "-9223372036854775808");
    both_ways("'type':'int64'", "0020 0000 0000 0001", "9007199254740993");
    both_ways("'type':'uint64','scale':0.001", "FFFF FFFF FFFF FFFF", "18446744073709551.615");
    both_ways("'type':'uint64','scale':1000", "FFFF FFFF FFFF FFFF", "18446744073709551615000");
    writes("'type':'uint64'", "18446744073709551616", "use 0 to 18446744073709551615");
    writes("'type':'uint64','scale':0.1", "1844674407370955161.55", "out of range");
    writes("'type':'int64'", "9223372036854775808", "out of range");
    writes("'type':'int64'", "-9223372036854775809", "out of range");
}

static void scaled_values_have_no_float_tail(void **state)
{
    (void)state;
    both_ways("'type':'int16','scale':0.1", "0044", "6.8");
    both_ways("'scale':0.1", "0003", "0.3");
    both_ways("'scale':0.01", "04B0", "12");
    both_ways("'scale':1e-7", "0001", "0.0000001");
    both_ways("'scale':0.1,'offset':-273.15", "0B74", "20.05");
    both_ways("'scale':0.1,'offset':-40", "0190", "0");
    both_ways("'type':'int16','scale':-0.5", "FFFD", "1.5");
    both_ways("'type':'float32','scale':1000", "3DCC CCCD", "100");
    both_ways("'type':'float32','scale':0.1,'offset':0.2", "3F80 0000", "0.3");
    both_ways("'type':'float64','scale':3", "3FB9 9999 9999 999A", "0.3");
}

static void floats_at_their_extremes_are_valid_json(void **state)
{
    (void)state;
    both_ways("'type':'float32'", "7F7F FFFF", "340282350000000000000000000000000000000");
    both_ways("'type':'float64'", "7FEF FFFF FFFF FFFF", "1.7976931348623157e308");
    both_ways("'type':'float64'", "0000 0000 0000 0001", "5e-324");
    reads("'type':'float32'", "8000 0000", "0");
    reads("'type':'float64','scale':10", "7FEF FFFF FFFF FFFF", NULL);
    writes("'type':'float32'", "1e39", "out of range");
    writes("'type':'float64','offset':1e-40,'scale':3", "1e99999999999999999999", "out of range");
    writes("'type':'float64'", "-1e-999", "0000 0000 0000 0000");
}

static void markers_nan_and_infinity_give_no_value(void **state)
{
    (void)state;
    reads("'type':'int32','scale':0.1,'invalid':'0x80000000'", "8000 0000", NULL);
    reads("'type':'int32','order':'CDAB','invalid':-2147483648", "0000 8000", NULL);
    reads("'type':'int32','invalid':'0x80000000'", "8000 0001", "-2147483647");
    reads("'type':'int16','invalid':65535", "FFFF", NULL);
    reads("'type':'uint64','invalid':18446744073709551615", "FFFF FFFF FFFF FFFE",
          "18446744073709551614");
    reads("'bits':'4-7','invalid':15", "12F4", NULL);
    reads("'type':'float32','invalid':-9999", "C61C 3C00", NULL);
    reads("'type':'float32','invalid':'0x7F7FFFFF'", "7F7F FFFF", NULL);
    reads("'type':'float32'", "7FC0 0000", NULL);
    reads("'type':'float64'", "FFF0 0000 0000 0000", NULL);
    writes("'scale':0.1,'invalid':100", "10.04", "marker for no data");
}

static void negative_values_are_written_and_overflow_is_refused(void **state)
{
    (void)state;
    both_ways("'type':'int16'", "FF9C", "-100");
    both_ways("'type':'int16'", "8000", "-32768");
    writes("'type':'int16'", "40000", "use -32768 to 32767");
    writes("'type':'int16'", "32768", "out of range");
    writes("", "-1", "use 0 to 65535");
    writes("", "65536", "out of range");
}

static void writes_round_to_the_nearest_raw_value(void **state)
{
    (void)state;
    writes("'scale':0.01", "0.29", "001D");
    writes("'scale':0.01", "1.005", "0065");
    writes("'scale':0.01", "1.00499999999999999999999999999999999999999999999999999", "0064");
    writes("'type':'int16','scale':0.1", "-0.25", "FFFD");
    writes("'scale':0.3", "1", "0003");
    writes("'scale':10", "15", "0002");
}

static void limits_hold_before_and_after_rounding(void **state)
{
    (void)state;
    writes("'scale':0.1,'min':1,'max':10", "10", "0064");
    writes("'scale':0.1,'min':1,'max':10", "10.01", "use 1 to 10");
    writes("'scale':0.1,'min':1,'max':10", "0.99", "use 1 to 10");
    writes("'scale':0.1,'min':0.91,'max':10.05", "10.05", "use 1 to 10");
    writes("'type':'int16','scale':-2,'invalid':'0x8000'", "70000", "use -65534 to 65534");
    writes("'type':'float32','max':0.1", "0.1", "3DCC CCCD");
    writes("'type':'float32','max':0.1", "0.11", "at most 0.1");
    reads("'max':10", "000B", "11");
}

static void a_value_that_the_cse_would_refuse_is_refused_first(void **state)
{
    (void)state;
    static const char *const not_integers[] = {"5.0", "5e0", "null", "true", "\"5\"", "[5]", "{}"};
    for (size_t i = 0; i < COUNT(not_integers); i++)
        writes("", not_integers[i], "wrong kind");
    writes("'type':'bool'", "1", "wrong kind");
    writes("'type':'string','length':1", "1", "wrong kind");
    writes("'scale':0.1", "12", "0078");
}

static void bit_fields_are_given_in_their_place(void **state)
{
    (void)state;
    reads("'bits':'4-7'", "12A4", "10");
    reads("'bits':'7-4'", "12A4", "10");
    reads("'bits':'15'", "8000", "true");
    reads("'bits':'15'", "7FFF", "false");
    reads("'bits':'2-3','type':'bool'", "0008", "true");
    both_ways("'bits':'8-15','type':'int16'", "FE00", "-2");
    both_ways("'bits':'4-11','order':'BADC'", "B00A", "171");
    both_ways("'bits':'3'", "0008", "true");
    writes("'bits':'4-7'", "16", "use 0 to 15");
}

static void text_always_makes_valid_json(void **state)
{
    (void)state;
    both_ways("'type':'string','length':3", "4142 4300 0000", "\"ABC\"");
    both_ways("'type':'string','length':2,'order':'BADC'", "4241 4443", "\"ABCD\"");
    reads("'type':'string','length':2", "4120 2020", "\"A\"");
    reads("'type':'string','length':2", "4100 4243", "\"A\"");
    reads("'type':'string','length':2", "2201 FF41", "\"\\\"\\u0001\xEF\xBF\xBD\x41\"");
    writes("'type':'string','length':1", "\"é!\"", "at most 2 bytes");
}

static void the_longest_text_fits(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_with_point("'type':'string','length':123");
    uint16_t words[SDT_MAX_WORDS];
    char value[SDT_VALUE_SIZE];
    memset(words, 1, sizeof words);
    assert_true(sdt_decode(profile->points, words, value));
    assert_string_equal(value + SDT_VALUE_SIZE - 8, "\\u0001\"");
    sdt_profile_unref(profile);
}

static void only_listed_values_are_written(void **state)
{
    (void)state;
    const char *keys = "'enum':{'0':'user','0x2':'Gel','3':'0','4':'spare','5':'spare'}";
    writes(keys, "2", "0002");
    writes(keys, "1", "use 0 (user), 2 (Gel)");
    writes(keys, "\"Gel\"", "wrong kind");
    types(keys, "gel", "0002");
    types(keys, "0", "0000");
    types(keys, "spare", "not one of the point's");
    reads(keys, "0009", "9");
    writes("'type':'float32','enum':{'60':'an hour'}", "60.0", "4270 0000");
    types("'type':'bool','enum':{'0':'day','1':'night'}", "night", "0001");
}

static void people_may_type_more_than_json(void **state)
{
    (void)state;
    types("'type':'bool'", "ON", "0001");
    types("'type':'bool'", "0", "0000");
    types("'type':'bool'", "2", "true or false");
    types("", "0x1F", "001F");
    types("", "+5.0", "0005");
    types("", "5.5", "whole number");
    types("'scale':0.1", ".5", "0005");
    types("'type':'string','length':1", "on", "6F6E");

    static const char *const bad[] = {"",    ".",  "-",  "1,5", "5V",   "nan",
                                      "inf", "1e", "0x", " 1",  "1.2.3"};
    for (size_t i = 0; i < COUNT(bad); i++)
        types("'type':'float32'", bad[i], "wrong kind");
}

/* Whatever is read can be written back, and gives the same registers. */
static void check_round_trips(const struct sdt_point *point, uint64_t *seed)
{
    for (int round = 0; round < 20; round++) {
        uint64_t bits = next_random(seed) >> (round % 2 ? 0 : next_random(seed) % 64);
        uint16_t words[4];
        uint16_t again[4];
        char value[SDT_VALUE_SIZE];
        char reason[SDT_REASON_SIZE];

        memcpy(words, &bits, sizeof words);
        if (!sdt_decode(point, words, value) || strcmp(value, "0") == 0) {
            assert_true(sdt_type_is_float(point->type) || value[0] == '0'); /* NaN, or -0 */
            continue;
        }
        assert_true(encode_json(point, value, again, reason));
        assert_memory_equal(again, words, point->length * sizeof words[0]);
    }
}

static void random_registers_round_trip(void **state)
{
    (void)state;
    static const char *const scales[] = {"1",    "0.1", "-0.003", "1000", "0.333333333333333333",
                                         "7e-30"};
    static const char *const offsets[] = {"0", "-273.15", "1e20", "5"};
    uint64_t seed = 1;

    for (int round = 0; round < ROUNDS / 4; round++) {
        enum sdt_type type = (enum sdt_type)(SDT_INT16 + next_random(&seed) % 8);
        const char *order = sdt_order_names[next_random(&seed) % 4];
        const char *scale = scales[next_random(&seed) % COUNT(scales)];
        const char *offset = offsets[next_random(&seed) % COUNT(offsets)];
        bool plain = sdt_type_is_float(type);
        struct sdt_profile *profile = profile_with_point(
            quoted("'type':'%s','order':'%s','scale':%s,'offset':%s", sdt_type_name(type), order,
                   plain ? "1" : scale, plain ? "0" : offset));
        check_round_trips(profile->points, &seed);
        sdt_profile_unref(profile);
    }
}

/* The oracle counts in thousandths, with plain integers. */
static void random_writes_agree_with_integer_arithmetic(void **state)
{
    (void)state;
    uint64_t seed = 2;
    for (int round = 0; round < ROUNDS; round++) {
        int64_t scale = (int64_t)(next_random(&seed) % 40) * 25 + 2;
        int64_t offset = (int64_t)(next_random(&seed) % 200001) - 100000;
        int64_t steps = (int64_t)(next_random(&seed) % 80001) - 40000;
        int64_t scaled =
            steps * scale + (round % 3 ? (int64_t)(next_random(&seed) % 1000) : scale / 2);
        int64_t raw = (2 * scaled + (scaled < 0 ? -scale : scale)) / (2 * scale);
        char value[32];
        char words[16] = "out of range";

        snprintf(value, sizeof value, "%" PRId64 "e-3", scaled + offset);
        if (raw >= INT16_MIN && raw <= INT16_MAX)
            snprintf(words, sizeof words, "%04X", (uint16_t)raw);
        writes(
            quoted("'type':'int16','scale':%" PRId64 "e-3,'offset':%" PRId64 "e-3", scale, offset),
            value, words);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_float_goes_both_ways_in_all_four_orders),
        cmocka_unit_test(orders_apply_to_every_width),
        cmocka_unit_test(wide_integers_keep_every_digit),
        cmocka_unit_test(scaled_values_have_no_float_tail),
        cmocka_unit_test(floats_at_their_extremes_are_valid_json),
        cmocka_unit_test(markers_nan_and_infinity_give_no_value),
        cmocka_unit_test(negative_values_are_written_and_overflow_is_refused),
        cmocka_unit_test(writes_round_to_the_nearest_raw_value),
        cmocka_unit_test(limits_hold_before_and_after_rounding),
        cmocka_unit_test(a_value_that_the_cse_would_refuse_is_refused_first),
        cmocka_unit_test(bit_fields_are_given_in_their_place),
        cmocka_unit_test(text_always_makes_valid_json),
        cmocka_unit_test(the_longest_text_fits),
        cmocka_unit_test(only_listed_values_are_written),
        cmocka_unit_test(people_may_type_more_than_json),
        cmocka_unit_test(random_registers_round_trip),
        cmocka_unit_test(random_writes_agree_with_integer_arithmetic),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
