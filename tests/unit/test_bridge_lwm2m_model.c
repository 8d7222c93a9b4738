#include "base/memory.h"
#include "bridge/lwm2m/model.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static struct lwm2m_model model;
static struct diag_list problems;

static int forget(void **state)
{
    (void)state;
    lwm2m_model_free(&model);
    diag_free(&problems);
    return 0;
}

static void load(const char *fields, const char *item)
{
    char *text =
        memory_format("<LWM2M><Object><Name>A</Name>%s\n<Resources><Item ID=\"1\">%s</Item>"
                      "</Resources></Object></LWM2M>",
                      fields, item);

    lwm2m_model_load_text(&model, text, strlen(text), "a.xml", &problems);
    free(text);
}

static const struct lwm2m_object *find(uint16_t id, uint8_t major, uint8_t minor)
{
    return lwm2m_model_find(&model, id, (struct lwm2m_version){major, minor});
}

static void test_a_folder(void **state)
{
    (void)state;
    assert_true(lwm2m_model_load_folder(&model, "tests/system/lwm2m/objects", &problems));
    assert_true(lwm2m_model_load_folder(&model, "deploy/lwm2m", &problems));
    assert_false(lwm2m_model_load_folder(&model, "no/such/folder", &problems));
    assert_string_equal(buf_text(&problems.text), "");

    const struct lwm2m_resource *dimmer = lwm2m_object_resource(find(3311, 0, 0), 5851);
    assert_string_equal(dimmer->name, "Brightness");
    assert_string_equal(dimmer->unit, "/100");
    assert_true(dimmer->type == LWM2M_INTEGER && dimmer->is_writable && !dimmer->is_mandatory);
    assert_true(lwm2m_object_resource(find(30000, 0, 0), 9)->is_multiple);
    assert_true(lwm2m_object_resource(find(30000, 0, 0), 11)->is_executable);

    /* The virtual clients rely on this numbering. */
    for (enum lwm2m_type type = LWM2M_STRING; type <= LWM2M_TIME; type++) {
        assert_int_equal(lwm2m_object_resource(find(26243, 0, 0), type)->type, type);
        assert_int_equal(lwm2m_object_resource(find(26243, 0, 0), type + 100)->type, type);
    }
}

static void test_what_is_dynamic(void **state)
{
    static const struct {
        uint16_t object, resource;
        bool is_dynamic;
    } cases[] = {{3303, 5700, true}, {3303, 5701, false}, {3303, 5605, false},
                 {30000, 1, true},   {30000, 6, false},   {30000, 10, false},
                 {30000, 12, false}, {30000, 13, true},   {30001, 1, true}};

    (void)state;
    lwm2m_model_load_folder(&model, "tests/system/lwm2m/objects", &problems);
    for (size_t i = 0; i < COUNT(cases); i++) {
        const struct lwm2m_object *object = find(cases[i].object, 0, 0);
        assert_int_equal(
            lwm2m_resource_is_dynamic(object, lwm2m_object_resource(object, cases[i].resource)),
            cases[i].is_dynamic);
    }
}

static void test_a_value_without_a_type_is_left_undescribed(void **state)
{
    (void)state;
    load("<ObjectID>7</ObjectID>", "<Operations>RW</Operations><Type/>");
    assert_int_equal(find(7, 1, 0)->resource_count + problems.count, 0);
}

static void test_versions(void **state)
{
    (void)state;
    load("<ObjectID>7</ObjectID><ObjectVersion>1.2</ObjectVersion>", "");
    load("<ObjectID>7</ObjectID><ObjectVersion>1.1</ObjectVersion>", "");
    load("<ObjectID>7</ObjectID><ObjectVersion>3.0</ObjectVersion>", "");
    assert_int_equal(find(7, 1, 1)->version.minor, 1);
    assert_int_equal(find(7, 0, 0)->version.minor, 2);
    assert_null(find(7, 2, 0));
    load("<ObjectID>7</ObjectID><ObjectVersion>1.1</ObjectVersion>", "");
    assert_non_null(strstr(buf_text(&problems.text), "version 1.1 of object 7 is also in a.xml"));
}

static void test_ranges(void **state)
{
    static const struct {
        const char *type, *range;
        double low, high; /* equal for none */
    } cases[] = {{"Float", " -1.5 .. 2 ", -1.5, 2}, {"Integer", "0-100", 0, 100},
                 {"Integer", "-5--1", -5, -1},      {"Integer", "0..255 bytes", 0, 0},
                 {"Integer", "1..3, 9", 0, 0},      {"String", "0..255", 0, 0},
                 {"Integer", "8-Bits", 0, 0},       {"Integer", "9..1", 0, 0}};

    for (size_t i = 0; i < COUNT(cases); i++) {
        char *item = memory_format("<Type>%s</Type><RangeEnumeration>%s</RangeEnumeration>",
                                   cases[i].type, cases[i].range);
        load("<ObjectID>7</ObjectID>", item);
        const struct lwm2m_resource *resource = find(7, 1, 0)->resources;
        assert_int_equal(resource->has_limits, cases[i].low != cases[i].high);
        assert_true(!resource->has_limits ||
                    (resource->low == cases[i].low && resource->high == cases[i].high));
        free(item);
        forget(state);
    }
}

static void test_problems_name_their_line(void **state)
{
    static const char *const cases[][3] = {
        {"", "", "a.xml:2: the object has no ID"},
        {"<ObjectID>70000</ObjectID>", "", "a.xml:1: \"70000\" is not an ID"},
        {"<ObjectID>7</ObjectID>", "<Type>Double</Type>", "a.xml:2: \"Double\" is not a type"},
        {"<ObjectID>7</ObjectID>", "<Dynamic>often</Dynamic>",
         "a.xml:2: \"often\" is not understood"},
        {"<ObjectID>7</ObjectID>", "</Item><Item ID=\"1\">",
         "a.xml:2: resource 1 is described twice"},
        {"<ObjectID>7</ObjectID>", "<Name>", "a.xml:2: this is not well-formed XML"},
    };

    for (size_t i = 0; i < COUNT(cases); i++) {
        load(cases[i][0], cases[i][1]);
        assert_int_equal(model.count, 0);
        assert_memory_equal(buf_text(&problems.text), cases[i][2], strlen(cases[i][2]));
        forget(state);
    }
    lwm2m_model_load_text(&model, "<Index><Object/></Index>", 24, "index.xml", &problems);
    assert_int_equal(model.count + problems.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(test_a_folder, forget),
        cmocka_unit_test_teardown(test_what_is_dynamic, forget),
        cmocka_unit_test_teardown(test_a_value_without_a_type_is_left_undescribed, forget),
        cmocka_unit_test_teardown(test_versions, forget),
        cmocka_unit_test_teardown(test_ranges, forget),
        cmocka_unit_test_teardown(test_problems_name_their_line, forget),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
