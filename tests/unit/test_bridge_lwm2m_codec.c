#include "bridge/lwm2m/codec.h"
#include "bridge/lwm2m/links.h"
#include "bridge/lwm2m/variant.h"
#include "tests/unit/bridge_hex.h"

#include <float.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static struct lwm2m_path path_of(const char *text)
{
    struct lwm2m_path path;

    assert_true(lwm2m_path_parse(text, &path));
    return path;
}

static const char *decode(enum lwm2m_format format, const char *base, const char *body,
                          struct lwm2m_records *records)
{
    struct lwm2m_path path = path_of(base);

    if (format == LWM2M_FORMAT_TEXT || format == LWM2M_FORMAT_SENML_JSON ||
        format == LWM2M_FORMAT_OLD_JSON)
        return lwm2m_decode(format, &path, body, strlen(body), records);
    const struct buf *bytes = from_hex(body);
    return lwm2m_decode(format, &path, bytes->data, bytes->length, records);
}

struct example {
    enum lwm2m_format format;
    enum lwm2m_type type;
    const char *base, *body; /* which is hexadecimal, for a binary format */
    const char *result;      /* each "path=value", or "path!" if it does not fit; or the problem */
};

static void check(const struct example *examples, size_t count)
{
    for (const struct example *example = examples; example < examples + count; example++) {
        struct lwm2m_records records = {0};
        struct buf result = {0};
        const char *problem = decode(example->format, example->base, example->body, &records);

        buf_puts(&result, problem ? problem : "");
        for (size_t i = 0; i < records.count; i++) {
            struct lwm2m_record *record = &records.items[i];
            char path[LWM2M_PATH_SIZE];
            buf_printf(&result, "%s%s", i > 0 ? " " : "", lwm2m_path_format(&record->path, path));
            if (record->time != 0)
                buf_printf(&result, "@%.0f", record->time);
            bool fits = lwm2m_value_cast(&record->value, example->type);
            buf_puts(&result, fits ? "=" : "!");
            if (fits)
                lwm2m_value_print(&result, &record->value);
        }
        assert_string_equal(buf_text(&result), example->result);
        buf_free(&result);
        lwm2m_records_free(&records);
    }
}

static void test_paths(void **state)
{
    static const char *const bad[] = {"/65535", "/1/2/3/4/5", "//1", "/1x", "/-1", "/100000"};
    struct lwm2m_path path = path_of("65534/65534/65534/65534/");
    char text[LWM2M_PATH_SIZE];

    (void)state;
    assert_string_equal(lwm2m_path_format(&path, text), "/65534/65534/65534/65534");
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(lwm2m_path_parse(bad[i], &path));
}

static void test_text(void **state)
{
    const enum lwm2m_format text = LWM2M_FORMAT_TEXT;
    const struct example examples[] = {
        {text, LWM2M_FLOAT, "/1/2/3", "2.15E1", "/1/2/3=21.5"},
        {text, LWM2M_FLOAT, "/1/2/3", "6.667e-11", "/1/2/3=0.00000000006667"},
        {text, LWM2M_FLOAT, "/1/2/3", "-5e-5", "/1/2/3=-0.00005"},
        {text, LWM2M_FLOAT, "/1/2/3", "1.5e20", "/1/2/3=150000000000000000000.0"},
        {text, LWM2M_FLOAT, "/1/2/3", "", "/1/2/3!"},
        {text, LWM2M_FLOAT, "/1/2/3", "21,5", "/1/2/3!"},
        {text, LWM2M_FLOAT, "/1/2/3", "1e999", "/1/2/3!"},
        {text, LWM2M_FLOAT, "/1/2/3", "9007199254740993", "/1/2/3!"},
        {text, LWM2M_INTEGER, "/1/2/3", "-9223372036854775808", "/1/2/3=-9223372036854775808"},
        {text, LWM2M_INTEGER, "/1/2/3", "9223372036854775808", "/1/2/3!"},
        {text, LWM2M_INTEGER, "/1/2/3", "7.0", "/1/2/3=7"},
        {text, LWM2M_INTEGER, "/1/2/3", "7.5", "/1/2/3!"},
        {text, LWM2M_INTEGER, "/1/2/3", "0x10", "/1/2/3!"},
        {text, LWM2M_UNSIGNED, "/1/2/3", "18446744073709551615", "/1/2/3=18446744073709551615"},
        {text, LWM2M_UNSIGNED, "/1/2/3", "-1", "/1/2/3!"},
        {text, LWM2M_BOOLEAN, "/1/2/3", "true", "/1/2/3=1"},
        {text, LWM2M_BOOLEAN, "/1/2/3", "2", "/1/2/3!"},
        {text, LWM2M_LINK, "/1/2/3", "65535:65535", "/1/2/3=65535:65535"},
        {text, LWM2M_LINK, "/1/2/3", "65536:0", "/1/2/3!"},
        {text, LWM2M_OPAQUE, "/1/2/3", "-_8", "/1/2/3=+/8="},
        {text, LWM2M_STRING, "/1/2/3", "\xff", "/1/2/3!"},
        {text, LWM2M_STRING, "/1/2", "a", "a value is not that of a resource"},
        {LWM2M_FORMAT_OPAQUE, LWM2M_INTEGER, "/1/2/3", "01", "/1/2/3!"},
        {LWM2M_FORMAT_CBOR, LWM2M_TIME, "/1/2/3", "c1 1903e8", "/1/2/3=1000"},
    };

    (void)state;
    check(examples, COUNT(examples));
}

static void test_tlv(void **state)
{
    const enum lwm2m_format tlv = LWM2M_FORMAT_TLV;
    const struct example examples[] = {
        {tlv, LWM2M_FLOAT, "/3303/0/5700", "e4 1644 41ac0000", "/3303/0/5700=21.5"},
        {tlv, LWM2M_FLOAT, "/3303/2", "07 02 e4 1644 41ac0000", "/3303/2/5700=21.5"},
        {tlv, LWM2M_FLOAT, "/3303/0", "c8 01 08 3fb999999999999a c2 02 0001",
         "/3303/0/1=0.1 /3303/0/2!"},
        {tlv, LWM2M_INTEGER, "/3/0", "86 06 41 01 ff 41 00 01 c3 01 010203",
         "/3/0/1! /3/0/6/0=1 /3/0/6/1=-1"},
        {tlv, LWM2M_UNSIGNED, "/3/0/6", "41 01 ff", "/3/0/6/1=255"},
        {tlv, LWM2M_NONE, "/3/0", "80 06 c1 07 ff", "/3/0/6= /3/0/7=/w=="},
        {tlv, LWM2M_BOOLEAN, "/3/0", "c1 00 01 c1 01 02", "/3/0/0=1 /3/0/1!"},
        {tlv, LWM2M_LINK, "/3/0", "c4 00 0ce70001", "/3/0/0=3303:1"},
        {tlv, LWM2M_FLOAT, "/3303", "e4 1644 41ac0000", "a TLV entry is out of place"},
        {tlv, LWM2M_FLOAT, "/3303/0", "83 01 c1 00 01", "a TLV entry is out of place"},
        {tlv, LWM2M_FLOAT, "/3303/0", "07 01 e4 1644 41ac0000",
         "a value is of another path than the request"},
        {tlv, LWM2M_FLOAT, "/3303/0", "e4 1644 41ac00", "the TLV ends early"},
        {tlv, LWM2M_FLOAT, "/3303/0", "c1 01 00 c1 01 00", "a resource has two values"},
    };

    (void)state;
    check(examples, COUNT(examples));
}

static void test_senml(void **state)
{
    const enum lwm2m_format json = LWM2M_FORMAT_SENML_JSON;
    const struct example examples[] = {
        {json, LWM2M_NONE, "/3/0",
         "[{\"bn\":\"/3/0/\",\"n\":\"1\",\"v\":9007199254740993},{\"n\":\"0\",\"vs\":\"a\"},"
         "{\"n\":\"2\",\"vb\":true},{\"n\":\"3\",\"vd\":\"AP8\"},{\"n\":\"4/1\",\"vlo\":\"1:2\"}]",
         "/3/0/0=a /3/0/1=9007199254740993 /3/0/2=1 /3/0/3=AP8= /3/0/4/1=1:2"},
        {json, LWM2M_FLOAT, "/",
         "[{\"bn\":\"/3/0/1\",\"bt\":1700000000,\"bv\":10,\"v\":1.5},{\"t\":-5,\"v\":2}]",
         "/3/0/1@1699999995=12 /3/0/1@1700000000=11.5"},
        {json, LWM2M_FLOAT, "/3", "[{\"n\":\"/3/0/1\",\"vs\":\"1\"}]", "/3/0/1!"},
        {json, LWM2M_FLOAT, "/3", "[{\"n\":\"/3/0/1\",\"v\":\"1\"}]",
         "a SenML field has the wrong type"},
        {json, LWM2M_FLOAT, "/3", "[{\"n\":\"/3/0/1\",\"v\":1,\"vb\":true}]",
         "a SenML record has two values"},
        {json, LWM2M_FLOAT, "/3", "[{\"n\":\"/3/0/1\",\"v\":1,\"x_\":1}]",
         "a SenML extension is unknown"},
        {json, LWM2M_FLOAT, "/3", "[{\"n\":\"urn:dev\",\"v\":1}]", "a SenML name is not a path"},
        {json, LWM2M_FLOAT, "/3", "{}", "the body is not a JSON list of records"},
        /* As Leshan sends it: a half float, and the base name last. */
        {LWM2M_FORMAT_SENML_CBOR, LWM2M_FLOAT, "/3303/0",
         "81 a3 00 6435373030 02 f94d60 21 682f333330332f302f", "/3303/0/5700=21.5"},
        {LWM2M_FORMAT_OLD_JSON, LWM2M_STRING, "/3/0", "{\"e\":[{\"n\":\"1\",\"sv\":\"a\"}]}",
         "/3/0/1=a"},
        {LWM2M_FORMAT_OLD_JSON, LWM2M_BOOLEAN, "/3/0",
         "{\"e\":[{\"n\":\"0/1\",\"bv\":true}],\"bn\":\"/3/\"}", "/3/0/1=1"},
    };

    (void)state;
    check(examples, COUNT(examples));
}

static void test_elements_with_times_of_their_own_are_one_array(void **state)
{
    const enum lwm2m_format json = LWM2M_FORMAT_SENML_JSON;
    const struct example examples[] = {
        {json, LWM2M_INTEGER, "/3/0",
         "[{\"bn\":\"/3/0/\",\"n\":\"7/0\",\"v\":1,\"t\":-1},{\"n\":\"9\",\"v\":5,\"t\":-2},"
         "{\"n\":\"8/2\",\"v\":6,\"t\":-1},{\"n\":\"7/1\",\"v\":2,\"t\":-3}]",
         "/3/0/7/0@-3=1 /3/0/7/1@-3=2 /3/0/9@-2=5 /3/0/8/2@-1=6"},
        /* Two readings, and then one in which the array has shrunk. */
        {json, LWM2M_INTEGER, "/3/0/7",
         "[{\"bn\":\"/3/0/7/\",\"n\":\"0\",\"v\":1,\"t\":-9},{\"n\":\"1\",\"v\":2,\"t\":-8},"
         "{\"n\":\"0\",\"v\":3,\"t\":-5},{\"n\":\"1\",\"v\":4,\"t\":-4},{\"n\":\"1\",\"v\":5}]",
         "/3/0/7/0@-9=1 /3/0/7/1@-9=2 /3/0/7/0@-5=3 /3/0/7/1@-5=4 /3/0/7/1=5"},
        /* The array has grown at its start. */
        {json, LWM2M_INTEGER, "/3/0/7",
         "[{\"bn\":\"/3/0/7/\",\"n\":\"1\",\"v\":1,\"t\":-9},{\"n\":\"0\",\"v\":2},"
         "{\"n\":\"1\",\"v\":3}]",
         "/3/0/7/1@-9=1 /3/0/7/0=2 /3/0/7/1=3"},
    };

    (void)state;
    check(examples, COUNT(examples));
}

static void test_every_float_reads_back_without_an_exponent(void **state)
{
    static const double reals[] = {DBL_MAX, -DBL_MIN, DBL_TRUE_MIN, 1e15 + 0.125, 0x1p53,
                                   1e23,    1e-5 / 3, 0.1 + 0.2,    FLT_MIN};
    static const enum lwm2m_format formats[] = {LWM2M_FORMAT_TEXT, LWM2M_FORMAT_SENML_JSON};
    struct lwm2m_path path = path_of("/1/2/3");

    (void)state;
    for (size_t i = 0; i < COUNT(reals) * COUNT(formats); i++) {
        struct lwm2m_record record = {path, {.type = LWM2M_FLOAT, .real = reals[i / 2]}, 0};
        struct lwm2m_records read = {0};
        struct buf out = {0};

        assert_true(
            lwm2m_encode(formats[i % 2], &path, &(struct lwm2m_records){&record, 1, 1}, &out));
        assert_null(strchr(buf_text(&out), 'e'));
        assert_null(lwm2m_decode(formats[i % 2], &path, out.data, out.length, &read));
        assert_true(lwm2m_value_cast(&read.items->value, LWM2M_FLOAT));
        assert_true(read.items->value.real == record.value.real);
        lwm2m_records_free(&read);
        buf_free(&out);
    }
}

static void test_encoding(void **state)
{
    struct lwm2m_path base = path_of("/3");
    struct lwm2m_records records = {0};
    struct buf out = {0};

    (void)state;
    lwm2m_records_add(&records, path_of("/3/0/6/0"),
                      (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = 128});
    lwm2m_records_add(&records, path_of("/3/0/6/1"),
                      (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = -128});
    lwm2m_records_add(&records, path_of("/3/1/300"),
                      (struct lwm2m_value){.type = LWM2M_FLOAT, .real = 21.5});

    assert_true(lwm2m_encode(LWM2M_FORMAT_TLV, &base, &records, &out));
    assert_string_equal(to_hex(&out), "0800098706420000804101800701e4012c41ac0000");
    assert_true(lwm2m_encode(LWM2M_FORMAT_SENML_JSON, &base, &records, &out));
    assert_string_equal(buf_text(&out),
                        "[{\"bn\":\"/3/\",\"n\":\"0/6/0\",\"v\":128},"
                        "{\"n\":\"0/6/1\",\"v\":-128},{\"n\":\"1/300\",\"v\":21.5}]");
    buf_free(&out);
    assert_false(lwm2m_encode(LWM2M_FORMAT_TEXT, &base, &records, &out));
    lwm2m_records_free(&records);
}

static bool fits(const char *number, int type)
{
    struct lwm2m_record record = {0};
    UA_Variant variant;

    assert_true(lwm2m_value_parse_number(number, &record.value));
    bool good = lwm2m_records_to_variant(&record, 1, &UA_TYPES[type], false, &variant);
    UA_Variant_clear(&variant);
    return good;
}

static void test_nothing_is_cut_to_fit_an_opc_ua_type(void **state)
{
    static const struct {
        int type;
        const char *lowest, *below, *highest, *above;
    } limits[] = {
        {UA_TYPES_SBYTE, "-128", "-129", "127", "128"},
        {UA_TYPES_BYTE, "0", "-1", "255", "256"},
        {UA_TYPES_INT16, "-32768", "-32769", "32767", "32768"},
        {UA_TYPES_UINT16, "0", "-65535", "65535", "65536"},
        {UA_TYPES_INT32, "-2147483648", "-2147483649", "2147483647", "2147483648"},
        {UA_TYPES_UINT32, "0", "-1", "4294967295", "4294967296"},
        {UA_TYPES_INT64, "-9223372036854775808", "-9223372036854775809", "1e15", "0.5"},
        {UA_TYPES_UINT64, "0", "-1", "18446744073709551615", "18446744073709551616"},
        {UA_TYPES_FLOAT, "-3.4e38", "-3.5e38", "16777216", "16777217"},
        {UA_TYPES_FLOAT, "21.3", "3.14159265", "1e-38", "1e-50"},
        {UA_TYPES_DATETIME, "-11644473600", "-11644473601", "253402300799", "253402300800"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT(limits); i++) {
        assert_true(fits(limits[i].lowest, limits[i].type));
        assert_true(fits(limits[i].highest, limits[i].type));
        assert_false(fits(limits[i].below, limits[i].type));
        assert_false(fits(limits[i].above, limits[i].type));
    }
    assert_false(fits("1", UA_TYPES_BOOLEAN));
    assert_false(fits("1", UA_TYPES_STRING));
}

static void test_an_array_fits_whole_or_not_at_all(void **state)
{
    UA_Double values[] = {1, 2.5};
    struct lwm2m_records records = {0};
    UA_Variant variant;

    (void)state;
    UA_Variant_setArray(&variant, values, 2, &UA_TYPES[UA_TYPES_DOUBLE]);
    assert_int_equal(
        lwm2m_records_add_variant(&records, path_of("/1/2/3"), &variant, LWM2M_INTEGER),
        UA_STATUSCODE_BADOUTOFRANGE);
    assert_int_equal(records.count, 0);
    assert_int_equal(lwm2m_records_add_variant(&records, path_of("/1/2/3"), &variant, LWM2M_NONE),
                     0);
    assert_true(records.items[1].path.id[3] == 1 && records.items[1].value.real == 2.5);
    lwm2m_records_free(&records);
}

static void test_arguments(void **state)
{
    static const char *const texts[] = {"1='a,b',0='-3'", "0='1'",   "0='1',0='2'",
                                        "0='300',1=''",   "0='1',1", "0='1',1='',",
                                        "0='1',2=''"};
    const UA_DataType *types[] = {&UA_TYPES[UA_TYPES_SBYTE], &UA_TYPES[UA_TYPES_STRING]};

    (void)state;
    for (size_t i = 0; i < COUNT(texts); i++) {
        UA_Variant values[2] = {0};
        assert_int_equal(lwm2m_arguments_parse(texts[i], strlen(texts[i]), types, 2, values),
                         i == 0);
        assert_true(i > 0 || (*(UA_SByte *)values[0].data == -3 &&
                              ((UA_String *)values[1].data)->length == 3));
        UA_Variant_clear(&values[0]);
        UA_Variant_clear(&values[1]);
    }
}

static void test_links(void **state)
{
    static const char text[] = "</a/3303/1>, </a/3303>;ver=\"1.1\",</a/>;rt=\"x oma.lwm2m\";ct=60;"
                               "ct=\"110 11542\",</a/3/0>;title=\"1,2\",</a/3/0>,</other>";
    static const char *const bad[] = {"/3/0", "</3/0", "</3/0></4/0>", "</3>;ver=one", "</3>;a=\""};
    struct lwm2m_links links;

    (void)state;
    assert_null(lwm2m_links_parse(text, sizeof text, "", &links));
    assert_string_equal(links.prefix, "/a");
    assert_true(links.takes_senml_json && !links.takes_senml_cbor);
    assert_int_equal(links.count, 3);
    assert_true(links.items[0].path.id[0] == 3 && links.items[0].version.major == 0);
    assert_true(links.items[2].path.id[1] == 1 && links.items[2].version.minor == 1);
    lwm2m_links_free(&links);
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_non_null(lwm2m_links_parse(bad[i], strlen(bad[i]), "", &links));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_paths),
        cmocka_unit_test(test_text),
        cmocka_unit_test(test_tlv),
        cmocka_unit_test(test_senml),
        cmocka_unit_test(test_elements_with_times_of_their_own_are_one_array),
        cmocka_unit_test(test_every_float_reads_back_without_an_exponent),
        cmocka_unit_test(test_encoding),
        cmocka_unit_test(test_nothing_is_cut_to_fit_an_opc_ua_type),
        cmocka_unit_test(test_an_array_fits_whole_or_not_at_all),
        cmocka_unit_test(test_arguments),
        cmocka_unit_test(test_links),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
