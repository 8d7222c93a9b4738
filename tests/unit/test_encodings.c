/* The less common encodings. Each value was worked out without the codec. */
#include "tests/unit/sdt_support.h"

#include "sdt/codec.h"
#include "sdt/flex.h"

#include <stdio.h>
#include <string.h>

#define ROUNDS 3000
#define CLOCK "'type':'dateTime',"

static const char *encoded(const struct sdt_point *point, const char *text)
{
    static char result[SDT_REASON_SIZE];
    uint16_t words[SDT_MAX_WORDS];
    size_t length = 0;

    if (!sdt_encode_text(point, text, words, result))
        return result;
    for (unsigned i = 0; i < point->length; i++)
        length += (size_t)snprintf(result + length, 6, "%s%04X", i ? " " : "", words[i]);
    return result;
}

static const struct {
    const char *keys;
    const char *words;
    const char *value;   /* NULL for none */
    const char *written; /* if the value is not written as `words` */
} samples[] = {
    {"'bits':'0-7','sign':'magnitude'", "1986", "-6", "0086"},
    {"'bits':'0-7','sign':'magnitude'", "1980", "0", "0000"},
    {"'type':'int32','sign':'magnitude','scale':0.1", "8000 0065", "-10.1", NULL},
    {"'type':'int64','sign':'magnitude'", "FFFF FFFF FFFF FFFF", "-9223372036854775807", NULL},
    {"'type':'bcd16','scale':0.1", "2305", "230.5", NULL},
    {"'type':'bcd16'", "23A5", NULL, NULL},
    {"'type':'bcd16','invalid':9999", "9999", NULL, NULL},
    {"'type':'bcd16','bits':'8-15'", "59FF", "59", "5900"},
    {"'type':'bcd16','sign':'magnitude'", "8123", "-123", NULL},
    {"'type':'bcd32','order':'CDAB'", "5678 1234", "12345678", NULL},
    {"'type':'bcd32'", "F000 0000", NULL, NULL},
    {"'type':'float16'", "4D60", "21.5", NULL},
    {"'type':'float16'", "2E66", "0.1", NULL},
    {"'type':'float16'", "FBFF", "-65504", NULL},
    {"'type':'float16'", "0001", "0.00000006", NULL},
    {"'type':'float16'", "7C00", NULL, NULL},
    {"'type':'float16'", "7E00", NULL, NULL},
    {"'type':'float16','invalid':-1", "BC00", NULL, NULL},
    {"'type':'int8'", "12FA", "-6", "00FA"},
    {"'type':'uint8'", "12FA", "250", "00FA"},
    {"'type':'int8','bits':'8-15'", "8012", "-128", "8000"},
    {"'type':'uint8','order':'BADC'", "FA12", "250", "FA00"},
    {"'type':'int48'", "FFFF FFFF 63C0", "-40000", NULL},
    {"'type':'uint48','order':'CDAB'", "0003 0002 0001", "4295098371", NULL},
    {"'type':'string','length':1,'invalid':''", "0000", NULL, NULL},
    {"'bits':'3','invert':true", "0000", "true", NULL},
    {"'bits':'3','invert':true", "0008", "false", NULL},
    {CLOCK "'layout':'mmss DDhh YYMM'", "0D13 1813 1A0C", "\"2026-12-24T19:13:19\"", NULL},
    {CLOCK "'layout':'YYMM DDhh mmss','bcd':true", "2402 2923 5958", "\"2024-02-29T23:59:58\"",
     NULL},
    {CLOCK "'layout':'YYYY MMDD hhmm'", "07EA 0102 0304", "\"2026-01-02T03:04:00\"", NULL},
    {CLOCK "'layout':'--YY MMDD hhmm'", "051A 0102 0304", "\"2026-01-02T03:04:00\"",
     "001A 0102 0304"},
    {CLOCK "'layout':'YYMM DDhh mmss'", "1902 1D00 0000", NULL, NULL}, /* 29 February 2025 */
    {CLOCK "'layout':'YYMM DDhh mmss'", "0000 0000 0000", NULL, NULL},
    {CLOCK "'layout':'YYMM DDhh mmss','bcd':true", "2401 0A00 0000", NULL, NULL},
    {CLOCK "'epoch':1970,'utc':true", "8000 0000", "\"2038-01-19T03:14:08Z\"", NULL},
    {CLOCK "'epoch':1970", "FFFF FFFF", "\"2106-02-07T06:28:15\"", NULL},
    {CLOCK "'epoch':2000,'order':'CDAB'", "5180 0001", "\"2000-01-02T00:00:00\"", NULL},
    {CLOCK "'epoch':1970,'invalid':0", "0000 0000", NULL, NULL},
};

static void assert_prints_itself(const struct sdt_profile *profile)
{
    struct buf text = {0};
    sdt_profile_print(&text, profile);
    struct sdt_profile *copy = profile_from(buf_text(&text));
    assert_true(sdt_profile_equal(profile, copy));
    sdt_profile_unref(copy);
    buf_free(&text);
}

/* As a person types it. */
static const char *bare(const char *value, char text[SDT_VALUE_SIZE])
{
    bool is_quoted = value[0] == '"';
    snprintf(text, SDT_VALUE_SIZE, "%.*s", (int)strlen(value) - 2 * is_quoted, value + is_quoted);
    return text;
}

/* Each goes through nodnProperties first, which must lose none of its keys. */
static void registers_and_values_correspond(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct sdt_profile *loaded = profile_with_point(samples[i].keys);
        struct diag_list problems = {0};
        struct buf mapping = {0};
        char text[SDT_VALUE_SIZE];

        sdt_flex_nodn_properties(&mapping, loaded->modules, 1);
        struct sdt_profile *profile =
            sdt_profile_remap(loaded, loaded->modules, buf_text(&mapping), 1, &problems);
        assert_string_equal(buf_text(&problems.text), "");
        assert_decodes(profile->points, samples[i].words, samples[i].value);
        if (samples[i].value)
            assert_string_equal(encoded(profile->points, bare(samples[i].value, text)),
                                samples[i].written ? samples[i].written : samples[i].words);
        assert_prints_itself(profile);
        sdt_profile_unref(profile);
        sdt_profile_unref(loaded);
        buf_free(&mapping);
    }
}

static void whatever_is_read_can_be_written_back(void **state)
{
    (void)state;
    uint64_t seed = 18;
    for (size_t i = 0; i < COUNT(samples); i++) {
        struct sdt_profile *profile = profile_with_point(samples[i].keys);
        const struct sdt_point *point = profile->points;
        /* Few random registers are a date or BCD, so their digits are kept small. */
        uint16_t masks[] = {0xFFFF, 0x7777, 0x0707};
        unsigned values = 0;

        for (unsigned round = 0; round < ROUNDS; round++) {
            uint16_t words[SDT_MAX_WORDS] = {0};
            char value[SDT_VALUE_SIZE];
            char again[SDT_VALUE_SIZE];
            char reason[SDT_REASON_SIZE];

            for (unsigned w = 0; w < point->length; w++)
                words[w] = (uint16_t)next_random(&seed) & masks[round % COUNT(masks)];
            if (point->layout && strncmp(point->layout, "YYYY", 4) == 0)
                words[0] += 1900;
            if (point->type == SDT_STRING)
                words[0] = (uint16_t)(0x6161 + (words[0] & 0x0F0F));
            if (!sdt_decode(point, words, value))
                continue;
            values++;
            if (!sdt_encode_text(point, bare(value, again), words, reason))
                fail_msg("%s: %s: %s", samples[i].keys, value, reason);
            assert_true(sdt_decode(point, words, again));
            assert_string_equal(again, value);
        }
        assert_true(values > ROUNDS / 10);
        sdt_profile_unref(profile);
    }
}

static void every_float16_keeps_its_bits(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_with_point("'type':'float16'");
    for (uint16_t bits = 0; bits < 0x7C00; bits++) {
        char value[SDT_VALUE_SIZE];
        char expected[8];
        snprintf(expected, sizeof expected, "%04X", bits);
        assert_true(sdt_decode(profile->points, &bits, value));
        assert_string_equal(encoded(profile->points, value), expected);
    }
    sdt_profile_unref(profile);
}

static void what_a_type_cannot_hold_is_refused(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"'type':'bcd16','scale':0.1", "1000", "use 0 to 999.9"},
        {"'type':'bcd32'", "-1", "use 0 to 99999999"},
        {"'type':'bcd16','sign':'magnitude'", "8000", "use -7999 to 7999"},
        {"'type':'bcd16','bits':'0-5'", "40", "use 0 to 39"},
        {"'bits':'0-7','sign':'magnitude'", "-128", "use -127 to 127"},
        {"'type':'int8'", "128", "use -128 to 127"},
        {"'type':'uint48'", "281474976710656", "use 0 to 281474976710655"},
        {"'type':'float16'", "65520", "a float16 can hold"},
        {"'type':'float16'", "1e300", "a float16 can hold"},
        {CLOCK "'layout':'YYMM DDhh mmss'", "2100-01-01T00:00:00", "to 2099-12-31T23:59:59"},
        {CLOCK "'layout':'YYMM DDhh mmss'", "2025-02-29T00:00:00", "not a time"},
        {CLOCK "'layout':'YYMM DDhh mmss'", "2025-02-01T00:00:00Z", "device's own zone"},
        {CLOCK "'layout':'YYMM DDhh mmss'", "2025-02-01", "not a time"},
        {CLOCK "'epoch':2000,'utc':true", "2025-02-01T00:00:00", "in UTC"},
        {CLOCK "'epoch':2000,'utc':true", "1999-12-31T23:59:59Z", "use 2000-01-01T00:00:00Z to"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct sdt_profile *profile = profile_with_point(cases[i][0]);
        assert_contains(encoded(profile->points, cases[i][1]), cases[i][2]);
        sdt_profile_unref(profile);
    }
}

static const char *with_points(const char *points)
{
    return quoted("{'modules':[{'name':'m','dataPoints':[%s]}]}", points);
}

#define FACTOR "{'name':'sf','reference':40010,'type':'int16','invalid':'0x8000','hidden':true}"

static void an_exponent_scales_reads_and_writes(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_from(
        with_points(FACTOR ",{'name':'p','reference':40001,'exponent':'sf','max':1000000}"));
    const struct sdt_point *point = profile->points;
    uint16_t words[SDT_MAX_WORDS];
    char reason[SDT_REASON_SIZE];

    assert_int_equal(profile->point_count, 1);
    assert_int_equal(point->kind, SDT_KIND_FLOAT);
    assert_decodes(point, "3039 FFFE", "123.45");
    assert_decodes(point, "014A 0001", "3300");
    assert_decodes(point, "014A 8000", NULL);
    assert_decodes(point, "014A 000B", NULL);
    assert_prints_itself(profile);

    assert_true(sdt_encode_text(point, "123.45", words, reason));
    assert_true(sdt_encode_with_exponent(point, (uint16_t[]){0xFFFE}, words, reason));
    assert_int_equal(words[0], 12345);
    assert_true(sdt_encode_text(point, "700", words, reason));
    assert_false(sdt_encode_with_exponent(point, (uint16_t[]){0xFFFE}, words, reason));
    assert_contains(reason, "use 0 to 655.35");
    assert_false(sdt_encode_with_exponent(point, (uint16_t[]){0x8000}, words, reason));
    assert_false(sdt_encode_text(point, "1000001", words, reason));

    uint64_t seed = 5;
    for (int round = 0; round < ROUNDS; round++) {
        uint16_t read[] = {(uint16_t)next_random(&seed), (uint16_t)(1 - next_random(&seed) % 12)};
        char value[SDT_VALUE_SIZE];
        assert_true(sdt_decode(point, read, value) && sdt_encode_text(point, value, words, reason));
        assert_true(sdt_encode_with_exponent(point, &read[1], words, reason));
        assert_int_equal(words[0], read[0]);
    }
    sdt_profile_unref(profile);
}

static void registers_that_lie_apart_are_one_value(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_from(with_points(
        "{'name':'p','registerType':'holdingRegister','addresses':[690,625],'type':'int32'}"));
    struct sdt_range ranges[SDT_MAX_WORDS];

    assert_int_equal(sdt_point_ranges(profile->points, ranges), 2);
    assert_true(ranges[0].first == 690 && ranges[1].first == 625);
    assert_decodes(profile->points, "FFFF 63C0", "-40000");
    assert_false(profile->points->writable);
    assert_prints_itself(profile);
    sdt_profile_unref(profile);
}

static void keys_that_do_not_fit_are_refused(void **state)
{
    (void)state;
#define P "{'name':'p','reference':40001,"
#define APART "{'name':'p','registerType':'holdingRegister','type':'int32','addresses':"
    static const char *const cases[][2] = {
        {P "'exponent':'sx'}," FACTOR, "the exponent \"sx\" is no point"},
        {P "'exponent':'p'}", "depends on a point itself"},
        {P "'exponent':'q'},{'name':'q','reference':30001,'scale':0.1}", "not a readable integer"},
        {P "'exponent':'sf','type':'bool'}," FACTOR, "does not apply to a bool"},
        {P "'exponent':'sf','enum':{'1':'a'}}," FACTOR, "has no \"enum\""},
        {P "'sign':'magnitude','type':'uint16'}", "has no such \"sign\""},
        {P "'invert':true}", "\"invert\" does not apply"},
        {P "'type':'int8','bits':'0-3'}", "has 8 bits"},
        {P "'type':'float16','bits':'0-3'}", "a field of one register"},
        {P "'bits':'0-3','writeAddress':9}", "cannot have a \"writeAddress\""},
        {P "'type':'int32','writeAddress':65535}", "past address 65535"},
        {P "'writeAddress':9},{'name':'q','reference':40010}", "both are writable"},
        {P "'flags':{'16':'a'}}", "has no bit \"16\""},
        {P "'flags':{'01':'a'}}", "has no bit \"01\""},
        {P "'flags':{'1':'a'},'scale':2}", "only an unsigned integer"},
        {P "'expect':1}", "needs a hidden number"},
        {P "'expect':-1,'hidden':true},{'name':'q','reference':30001}", "that can have this value"},
        {P "'type':'string','length':123},{'name':'q','reference':30001,'hidden':true,'expect':1}",
         "more than 123 registers"},
        {P "'hidden':true}", "every point of \"m\" is hidden"},
        {P "'hidden':true,'writable':true},{'name':'q','reference':30001}", "a hidden point"},
        {P CLOCK "'utc':true}", "needs either \"layout\" or \"epoch\""},
        {P CLOCK "'layout':'YYMM DDhh mmmm'}", "is not a clock"},
        {P CLOCK "'layout':'YYMM DDhh'}", "is not a clock"},
        {P CLOCK "'layout':'YYYY YYMM DDhh mmss'}", "is not a clock"},
        {P CLOCK "'epoch':1970,'bcd':true}", "does not go with"},
        {P CLOCK "'epoch':1970,'scale':2}", "does not apply to a dateTime"},
        {P "'epoch':1970}", "does not apply to a uint16"},
        {APART "[1]}", "has 2 registers"},
        {APART "[1,1]}", "lists 1 twice"},
        {APART "[1,5],'address':1}", "keep one"},
        {APART "[1,5],'writable':true}", "never written in parts"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(with_points(cases[i][0]), cases[i][1]);
}

static void the_description_has_labels_and_blocks_but_nothing_hidden(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_from(
        "{'rules':{'writeBlocks':[{'registerType':'holdingRegister','first':0,'last':1}]},"
        "'modules':[{'name':'m','label':'Heizung','dataPoints':[" FACTOR ","
        "{'name':'a','label':'Größe','reference':40001,'exponent':'sf'},"
        "{'name':'b','reference':40002,'flags':{'7':'hot'}},{'name':'c','reference':40003," CLOCK
        "'epoch':2000},"
        "{'name':'d','formula':'a > b','alarm':true}]}]}");
    const struct sdt_profile *profiles[] = {profile};
    struct buf text = {0};

    sdt_flex_description(&text, profile, USEC_PER_SEC, "Dach Süd");
    assert_contains(buf_text(&text), quoted("'label':'Dach Süd'"));
    assert_contains(buf_text(&text), quoted("'label':'Heizung'"));
    assert_contains(buf_text(&text), quoted("'label':'Größe','readable':true,'writable':true}"));
    assert_contains(buf_text(&text), quoted("'together':[['a','b']]"));
    assert_contains(buf_text(&text),
                    quoted("'format':'dateTime','earliest':'2000-01-01T00:00:00'"));
    assert_contains(buf_text(&text), quoted("'kind':'boolean','formula':'a > b'"));
    assert_contains(buf_text(&text), quoted("'alarm':true"));
    assert_contains(buf_text(&text), quoted("'flags':{'7':'hot'}"));
    sdt_flex_export_acme(&text, profiles, 1);
    assert_null(strstr(buf_text(&text), "sf"));
    assert_prints_itself(profile);
    buf_free(&text);
    sdt_profile_unref(profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(registers_and_values_correspond),
        cmocka_unit_test(whatever_is_read_can_be_written_back),
        cmocka_unit_test(every_float16_keeps_its_bits),
        cmocka_unit_test(what_a_type_cannot_hold_is_refused),
        cmocka_unit_test(an_exponent_scales_reads_and_writes),
        cmocka_unit_test(registers_that_lie_apart_are_one_value),
        cmocka_unit_test(keys_that_do_not_fit_are_refused),
        cmocka_unit_test(the_description_has_labels_and_blocks_but_nothing_hidden),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
