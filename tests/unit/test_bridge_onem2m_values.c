#include "bridge/onem2m/values.h"

#include <math.h>
#include <setjmp.h>

#include <cmocka.h>

#define TYPE(name) (&UA_TYPES[UA_TYPES_##name])

/* From JSON and back. A failure gives the name of its status. */
static void expect(const char *text, const UA_DataType *type, const char *expected)
{
    cJSON *json = json_parse(text, strlen(text));
    struct buf printed = {0};
    UA_Variant value;
    UA_StatusCode status = values_from_json(json, type, false, &value);

    assert_non_null(json);
    if (status == UA_STATUSCODE_GOOD)
        assert_int_equal(values_to_json(&value, &printed), UA_STATUSCODE_GOOD);
    assert_string_equal(status ? UA_StatusCode_name(status) : buf_text(&printed), expected);
    UA_Variant_clear(&value);
    buf_free(&printed);
    cJSON_Delete(json);
}

static void values_are_kept_exactly_or_refused(void **state)
{
    (void)state;
    expect("9007199254740993", TYPE(INT64), "9007199254740993");
    expect("9007199254740993", NULL, "9007199254740993");
    expect("18446744073709551615", TYPE(UINT64), "18446744073709551615");
    expect("18446744073709551615", NULL, "18446744073709551615");
    expect("18446744073709551615", TYPE(INT64), "BadOutOfRange");
    expect("-1", TYPE(UINT64), "BadOutOfRange");
    expect("4294967296", TYPE(UINT32), "BadOutOfRange");
    expect("5.0", TYPE(INT64), "5");
    expect("5.5", TYPE(INT64), "BadTypeMismatch");
    expect("0.1", TYPE(DOUBLE), "0.1");
    expect("1e6", TYPE(DOUBLE), "1000000");
    expect("0.30000000000000004", NULL, "0.30000000000000004");
    expect("\"5\"", TYPE(DOUBLE), "BadTypeMismatch");
    expect("1", TYPE(BOOLEAN), "true");
    expect("2", TYPE(BOOLEAN), "BadTypeMismatch");
    expect("null", TYPE(DOUBLE), "BadNoData");
    expect("[1, 2.50]", NULL, "\"[1,2.50]\"");
}

static void what_json_cannot_hold_is_refused(void **state)
{
    UA_String cut = {3, (UA_Byte *)"a\0b"}, broken = {1, (UA_Byte *)"\xFF"};
    struct buf out = {0};

    (void)state;
    assert_int_not_equal(values_to_json(&(UA_Variant){.type = TYPE(STRING), .data = &cut}, &out),
                         0);
    assert_int_not_equal(values_to_json(&(UA_Variant){.type = TYPE(STRING), .data = &broken}, &out),
                         0);
    assert_int_not_equal(
        values_to_json(&(UA_Variant){.type = TYPE(DOUBLE), .data = &(double){NAN}}, &out), 0);
    assert_int_equal(out.length, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_kept_exactly_or_refused),
        cmocka_unit_test(what_json_cannot_hold_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
