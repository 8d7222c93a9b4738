#include "tests/unit/sdt_support.h"

#include "sdt/sdtxml.h"

#include <stdlib.h>
#include <string.h>

#define DOMAIN(body) "<Domain xmlns='http://www.onem2m.org/xml/sdt/4.0' id='x'>" body "</Domain>"
#define DEVICE(id, modules)                                                                        \
    "<DeviceClass id='" id "'><ModuleClasses>" modules "</ModuleClasses></DeviceClass>"
#define POINT(name, type) "<DataPoint name='" name "'><DataType>" type "</DataType></DataPoint>"
#define MODULE(name, points) "<ModuleClass name='" name "'><Data>" points "</Data></ModuleClass>"
#define FLOAT "<Simple type='float'/>"
#define TWO_DEVICES                                                                                \
    DOMAIN("<DeviceClasses>" DEVICE("a", MODULE("m", POINT("p", FLOAT)))                           \
               DEVICE("b", MODULE("n", POINT("q", FLOAT))) "</DeviceClasses>")

static char *import(const char *xml, const char *device_class)
{
    struct diag_list problems = {0};
    struct buf out = {0};
    sdt_xml_import(&out, xml, strlen(xml), "f.xml", device_class, &problems);
    assert_string_equal(buf_text(&problems.text), "");
    return buf_take(&out);
}

/* Fills in the blanks as a user would: each point gets a holding register of its own. */
static struct sdt_profile *fill_in(const char *form)
{
    struct diag_list problems = {0};
    struct buf text = {0};
    int address = 0;

    for (const char *blank; (blank = strstr(form, "\": null")); form = blank + strlen("\": null")) {
        buf_append(&text, form, (size_t)(blank - form));
        if (strncmp(blank - 4, "Type", 4) == 0)
            buf_puts(&text, "\": \"holdingRegister\"");
        else if (strncmp(blank - 4, "type", 4) == 0)
            buf_puts(&text, "\": \"int32\"");
        else
            buf_printf(&text, "\": %d", strncmp(blank - 6, "length", 6) == 0 ? 2 : (address += 2));
    }
    buf_puts(&text, form);
    struct sdt_profile *profile = sdt_profile_parse(text.data, text.length, "f.json", &problems);
    assert_string_equal(buf_text(&problems.text), "");
    buf_free(&text);
    return profile;
}

static void assert_same_text(const char *a, const char *b)
{
    assert_string_equal(a ? a : "(none)", b ? b : "(none)");
}

static void assert_same_offer(const struct sdt_point *a, const struct sdt_point *b)
{
    assert_string_equal(a->module->name, b->module->name);
    assert_string_equal(a->attribute, b->attribute);
    assert_same_text(a->module->class_name, b->module->class_name);
    assert_same_text(a->unit, b->unit);
    assert_same_text(a->description, b->description);
    assert_same_text(a->min, b->min);
    assert_same_text(a->max, b->max);
    assert_true(a->readable == b->readable && a->writable == b->writable);
    assert_int_equal(a->label_count, b->label_count);
    for (size_t i = 0; i < a->label_count; i++)
        assert_string_equal(a->labels[i].label, b->labels[i].label);
}

static void an_export_imports_to_the_same_points(void **state)
{
    (void)state;
    struct sdt_profile *profiles[] = {
        shipped_profile("epever-b"), shipped_profile("eastron-sdm630"),
        shipped_profile("waveshare-relay-8"),
        profile_with_point("'type':'string','length':4,'description':'<a> & \\'b\\''")};

    for (size_t i = 0; i < COUNT(profiles); i++) {
        const struct sdt_profile *twice[] = {profiles[i], profiles[i]};
        struct buf xml = {0};
        sdt_xml_export(&xml, twice, 2);
        char *form = import(buf_text(&xml), NULL);
        struct sdt_profile *copy = fill_in(form);

        assert_string_equal(copy->device_class, profiles[i]->device_class);
        assert_int_equal(copy->point_count, profiles[i]->point_count);
        for (size_t j = 0; j < copy->point_count; j++)
            assert_same_offer(&profiles[i]->points[j], &copy->points[j]);
        sdt_profile_unref(copy);
        sdt_profile_unref(profiles[i]);
        free(form);
        buf_free(&xml);
    }
}

static void devices_of_one_class_get_distinct_ids(void **state)
{
    (void)state;
    struct sdt_profile *owned[] = {shipped_profile("pzem-016"), shipped_profile("eastron-sdm120")};
    const struct sdt_profile *profiles[] = {owned[0], owned[1]};
    struct buf xml = {0};

    sdt_xml_export(&xml, profiles, 2);
    assert_contains(buf_text(&xml), "<DeviceClass id=\"deviceSmartElectricMeter.pzem-016\">");
    assert_contains(buf_text(&xml), "<DeviceClass id=\"deviceSmartElectricMeter.eastron-sdm120\">");
    buf_free(&xml);
    sdt_profile_unref(owned[0]);
    sdt_profile_unref(owned[1]);
}

static void profiles_that_only_share_a_name_are_both_exported(void **state)
{
    (void)state;
    struct sdt_profile *owned[] = {profile_with_point(""), profile_with_point("'unit':'V'")};
    const struct sdt_profile *profiles[] = {owned[0], owned[1]};
    struct buf xml = {0};

    sdt_xml_export(&xml, profiles, 2);
    assert_contains(buf_text(&xml), "<DeviceClass id=\"deviceModbus\">");
    assert_contains(buf_text(&xml), "<DeviceClass id=\"deviceModbus.2\">");
    buf_free(&xml);
    sdt_profile_unref(owned[0]);
    sdt_profile_unref(owned[1]);
}

static void the_domain_that_a_module_extends_is_imported(void **state)
{
    (void)state;
    struct sdt_profile *profile = shipped_profile("pzem-016");
    struct buf xml = {0};

    sdt_xml_export(&xml, (const struct sdt_profile *[]){profile}, 1);
    assert_contains(buf_text(&xml), "<Extend domain=\"org.onem2m.common.moduleclass\"");
    assert_contains(buf_text(&xml), "<Imports>\n    <Domain id=\"org.onem2m.common.moduleclass\">");
    buf_free(&xml);
    sdt_profile_unref(profile);
}

static void a_class_that_starts_with_a_digit_gets_an_xml_name_and_comes_back(void **state)
{
    (void)state;
    struct sdt_profile *profile =
        profile_from(quoted("{'deviceClass':'3phase','modules':[{'name':'m','dataPoints':"
                            "[{'name':'p','registerType':'coil','address':0}]}]}"));
    struct buf xml = {0};

    sdt_xml_export(&xml, (const struct sdt_profile *[]){profile}, 1);
    assert_contains(buf_text(&xml), "<DeviceClass id=\"_3phase\">");
    char *form = import(buf_text(&xml), NULL);
    assert_contains(form, "\"deviceClass\": \"3phase\"");
    free(form);
    buf_free(&xml);
    sdt_profile_unref(profile);
}

static void no_devices_give_no_empty_list(void **state)
{
    (void)state;
    struct buf xml = {0};

    sdt_xml_export(&xml, NULL, 0);
    assert_contains(buf_text(&xml), "id=\"org.modbus-ipe\">\n</Domain>");
    buf_free(&xml);
}

static void loading_an_import_says_exactly_what_to_fill_in(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    char *form = import(TWO_DEVICES, "b");

    assert_null(sdt_profile_parse(form, strlen(form), "f.json", &problems));
    assert_int_equal(problems.count, 3);
    assert_contains(buf_text(&problems.text),
                    "f.json:10: \"registerType\" of n/q is still to be filled in");
    assert_contains(buf_text(&problems.text), "f.json:10: \"address\" of n/q");
    assert_contains(buf_text(&problems.text), "f.json:10: \"type\" of n/q");
    diag_free(&problems);
    free(form);
}

static void extended_classes_and_types_are_followed_and_the_rest_is_named(void **state)
{
    (void)state;
    char *form = import(
        DOMAIN(
            "<DataTypes><DataType name='mode'><Enum><EnumValue name='eco' "
            "value='1'/></Enum></DataType></DataTypes>"
            "<ModuleClasses>" MODULE(
                "base",
                POINT("a", FLOAT) POINT(
                    "b",
                    "<Extend entity='mode'/>")) "</ModuleClasses>"
                                                "<DeviceClasses><DeviceClass id='d'><ModuleClasses>"
                                                "<ModuleClass name='m'><Extend domain='x' "
                                                "entity='base'/><Actions><Action "
                                                "name='go&#10;on'/></Actions>"
                                                "<Data>" POINT("a", "<Simple type='boolean'/>")
                                                    POINT(
                                                        "list",
                                                        "<Array/>") "</Data></ModuleClass>"
                                                                    "<ModuleClass "
                                                                    "name='far'><Extend domain='y' "
                                                                    "entity='unknown'/></"
                                                                    "ModuleClass>"
                                                                    "</"
                                                                    "ModuleClasses><SubDevices><"
                                                                    "SubDevice "
                                                                    "id='s'><ModuleClasses><"
                                                                    "ModuleClass name='t'>"
                                                                    "<Extend "
                                                                    "domain='org.onem2m.common."
                                                                    "moduleclass' "
                                                                    "entity='temperature'/></"
                                                                    "ModuleClass>"
                                                                    "</ModuleClasses></SubDevice></"
                                                                    "SubDevices></DeviceClass></"
                                                                    "DeviceClasses>"),
        NULL);
    struct sdt_profile *profile = fill_in(form);

    assert_int_equal(profile->module_count, 2);
    assert_int_equal(point_named(profile, "m", "a")->kind, SDT_KIND_BOOLEAN);
    assert_string_equal(point_named(profile, "m", "b")->labels->label, "eco");
    assert_string_equal(point_named(profile, "s.t", "currentTemperature")->attribute, "curT0");
    assert_contains(form, "// \"go\\non\" is left out");
    assert_contains(form, "// \"list\" is left out");
    assert_contains(form, "// \"far\" is left out");
    sdt_profile_unref(profile);
    free(form);
}

static void bad_xml_is_refused_with_the_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"<Domain>\n<a></b>", "f.xml:2: this is not well-formed XML (mismatched tag)"},
        {"<?xml version='1.0' encoding='GBK'?>\n<Domain id='\xA1\xE3'/>",
         "f.xml:2: this is not UTF-8"},
        {"<?xml version='1.0' encoding='ISO-8859-1'?><\xE9/>", "the root element is é"},
        {"<html/>", "the root element is html"},
        {"<!DOCTYPE d [<!ENTITY e 'x'>]><Domain/>", "DOCTYPE"},
        {DOMAIN(""), "no DataPoint"},
        {DOMAIN("<ModuleClasses><ModuleClass name='a'><Extend entity='b'/></ModuleClass>"
                "<ModuleClass name='b'><Extend entity='a'/></ModuleClass></ModuleClasses>"),
         "no DataPoint"},
        {TWO_DEVICES, "give --device-class with one of: a, b"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct diag_list problems = {0};
        struct buf out = {0};
        assert_false(
            sdt_xml_import(&out, cases[i][0], strlen(cases[i][0]), "f.xml", NULL, &problems));
        assert_contains(buf_text(&problems.text), cases[i][1]);
        assert_int_equal(out.length, 0);
        diag_free(&problems);
    }
}

static void xml_is_told_from_a_table_in_any_encoding(void **state)
{
    (void)state;
    assert_true(sdt_xml_detect("\xEF\xBB\xBF\n<D", 6));
    assert_true(sdt_xml_detect("\xFE\xFF\0<\0D", 6));
    assert_false(sdt_xml_detect("name,<unit>", 11));
    assert_false(sdt_xml_detect("", 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_export_imports_to_the_same_points),
        cmocka_unit_test(devices_of_one_class_get_distinct_ids),
        cmocka_unit_test(profiles_that_only_share_a_name_are_both_exported),
        cmocka_unit_test(the_domain_that_a_module_extends_is_imported),
        cmocka_unit_test(a_class_that_starts_with_a_digit_gets_an_xml_name_and_comes_back),
        cmocka_unit_test(no_devices_give_no_empty_list),
        cmocka_unit_test(loading_an_import_says_exactly_what_to_fill_in),
        cmocka_unit_test(extended_classes_and_types_are_followed_and_the_rest_is_named),
        cmocka_unit_test(bad_xml_is_refused_with_the_cause),
        cmocka_unit_test(xml_is_told_from_a_table_in_any_encoding),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
