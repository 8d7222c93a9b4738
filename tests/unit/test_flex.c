#include "tests/unit/sdt_support.h"

#include "base/json.h"
#include "sdt/flex.h"

#include <string.h>

#define LIMITED "'type':'int16','scale':0.1,'max':50,'invalid':'0x8000'"

static struct sdt_profile *remap(const struct sdt_profile *profile, const char *text,
                                 struct diag_list *problems)
{
    return sdt_profile_remap(profile, profile->modules, quoted("%s", text), 7, problems);
}

static void nodn_properties_have_the_papers_keys_and_the_decoding(void **state)
{
    (void)state;
    struct sdt_profile *profile =
        profile_with_point("'bits':'4-7','order':'BADC','scale':0.5,'offset':1,'invalid':15");
    struct buf out = {0};
    sdt_flex_nodn_properties(&out, profile->modules, 7);
    assert_string_equal(
        buf_text(&out),
        quoted("{'p':{'slaveID':7,'registerType':'holdingRegister','address':'0','length':1,"
               "'type':'uint16','order':'BADC','bits':'4-7','scale':0.5,'offset':1,'invalid':'0xF'}"
               "}"));
    buf_free(&out);
    sdt_profile_unref(profile);
}

static void the_description_gives_effective_limits(void **state)
{
    (void)state;
    struct sdt_profile *profile =
        profile_with_point(LIMITED ",'unit':'V','key':true,'enum':{'1.5':'low'}");
    struct buf out = {0};
    sdt_flex_description(&out, profile, 1500 * USEC_PER_MS, NULL);
    assert_string_equal(
        buf_text(&out),
        quoted(
            "{'version':1,'deviceClass':'deviceModbus','modules':[{'name':'m','type':'mb:test.m',"
            "'period':1,'heartbeat':1.5,'onRead':false,'dataPoints':[{'name':'p','attribute':'p',"
            "'kind':'float','unit':'V','readable':true,'writable':true,'min':-3276.7,'max':50,"
            "'step':0.1,'labels':{'1.5':'low'},'key':true}]}]}"));
    buf_free(&out);
    sdt_profile_unref(profile);
}

static void an_entry_without_a_type_moves_the_point_and_keeps_its_decoding(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_with_point(LIMITED);
    struct diag_list problems = {0};
    struct sdt_profile *moved = remap(
        profile, "{'p':{'slaveID':7,'registerType':'holdingRegister','address':'9','length':1}}",
        &problems);

    assert_int_equal(profile->points->address, 0);
    sdt_profile_unref(profile);
    assert_int_equal(moved->points->address, 9);
    assert_string_equal(moved->path, "test.json");
    assert_decodes(moved->points, "FFFF", "-0.1");
    assert_decodes(moved->points, "8000", NULL);
    sdt_profile_unref(moved);
}

static void an_entry_with_a_type_replaces_the_decoding_but_not_kind_or_limits(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_with_point(LIMITED);
    struct diag_list problems = {0};
    struct sdt_profile *moved = remap(
        profile, "{'p':{'slaveID':7,'registerType':'holdingRegister','address':9,'type':'uint16'}}",
        &problems);

    assert_decodes(moved->points, "8000", "32768");
    assert_int_equal(moved->points->kind, SDT_KIND_FLOAT);
    assert_string_equal(moved->points->max, "50");
    sdt_profile_unref(moved);
    sdt_profile_unref(profile);
}

#define ENTRY "'slaveID':7,'registerType':'holdingRegister','address':'9'"

static void a_bad_mapping_is_refused(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"[]", "not a JSON object"},
        {"{}", "\"p\" is missing"},
        {"{'p':5}", "must be an object"},
        {"{'p':{" ENTRY "},'q':{}}", "no point \"q\""},
        {"{'p':{'slaveID':8}}", "make it 7"},
        {"{'p':{" ENTRY ",'writable':true}}", "unknown key \"writable\""},
        {"{'p':{" ENTRY ",'length':2}}",
         "nodnProperties/p:1: the type uint16 has a \"length\" of 1"},
        {"{'p':{" ENTRY ",'scale':0.1}}", "kind integer into one of kind float"},
        {"{'p':{'slaveID':7,'registerType':'inputRegister','address':'9'}}", "cannot write"},
    };
    struct sdt_profile *profile = profile_with_point("");
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct diag_list problems = {0};
        assert_null(remap(profile, cases[i][0], &problems));
        assert_contains(buf_text(&problems.text), cases[i][1]);
        diag_free(&problems);
    }
    sdt_profile_unref(profile);
}

static void a_mapping_may_not_overlap_a_writable_point_of_another_module(void **state)
{
    (void)state;
    struct sdt_profile *profile =
        profile_from("{'modules':[{'name':'m','dataPoints':[{'name':'p','reference':40001}]},"
                     "{'name':'n','dataPoints':[{'name':'q','reference':40010}]}]}");
    struct diag_list problems = {0};
    assert_null(remap(profile, "{'p':{" ENTRY "}}", &problems));
    assert_contains(buf_text(&problems.text), "n/q overlaps m/p");
    diag_free(&problems);
    sdt_profile_unref(profile);
}

static void profiles_of_one_name_must_declare_the_same(void **state)
{
    (void)state;
    struct sdt_profile *owned[] = {profile_with_point(""), profile_with_point("'type':'int32'"),
                                   profile_with_point("'scale':0.1")};
    const struct sdt_profile *profiles[] = {owned[0], owned[0], owned[1], owned[2]};
    struct diag_list problems = {0};

    sdt_flex_check_types(profiles, 3, &problems);
    assert_int_equal(problems.count, 0);
    sdt_flex_check_types(profiles, 4, &problems);
    assert_contains(buf_text(&problems.text), "its module \"m\" has other points");
    diag_free(&problems);
    for (size_t i = 0; i < COUNT(owned); i++)
        sdt_profile_unref(owned[i]);
}

static void each_type_is_declared_once_and_a_standard_one_only_extended(void **state)
{
    (void)state;
    struct sdt_profile *owned[] = {shipped_profile("waveshare-relay-8"),
                                   shipped_profile("waveshare-relay-8")};
    const struct sdt_profile *profiles[] = {owned[0], owned[1], owned[0]};
    struct buf out = {0};
    struct buf types = {0};

    sdt_flex_export_acme(&out, profiles, COUNT(profiles));
    cJSON *root = json_parse(out.data, out.length);
    for (const cJSON *entry = root->child; entry; entry = entry->next)
        buf_printf(&types, "%s%s ", json_string(entry, "type"),
                   json_member(entry, "cnd") ? "" : "+");
    assert_string_equal(buf_text(&types),
                        "mb:read mb:waveshare-relay-8 cod:binSh+ mb:waveshare-relay-8.allRelays "
                        "mb:waveshare-relay-8.line mb:waveshare-relay-8.identity ");
    cJSON_Delete(root);
    buf_free(&types);
    buf_free(&out);
    sdt_profile_unref(owned[0]);
    sdt_profile_unref(owned[1]);
}

/* Of two relay boards and a solar controller. */
static cJSON *declarations(void (*export)(struct buf *, const struct sdt_profile *const *, size_t))
{
    struct sdt_profile *owned[] = {shipped_profile("waveshare-relay-8"),
                                   shipped_profile("waveshare-relay-8"),
                                   shipped_profile("epever-b")};
    const struct sdt_profile *profiles[] = {owned[0], owned[1], owned[2]};
    struct buf out = {0};

    export(&out, profiles, COUNT(profiles));
    cJSON *root = json_parse(out.data, out.length); /* which refuses a repeated key */
    assert_non_null(root);
    buf_free(&out);
    for (size_t i = 0; i < COUNT(owned); i++)
        sdt_profile_unref(owned[i]);
    return root;
}

static const cJSON *only_entry(const cJSON *list, const char *key, const char *value)
{
    const cJSON *found = NULL;
    for (const cJSON *entry = list->child; entry; entry = entry->next) {
        if (strcmp(json_string(entry, key), value) != 0)
            continue;
        assert_null(found);
        found = entry;
    }
    return found;
}

static const char *fcp_type(const cJSON *root, const char *type, const char *attribute)
{
    const cJSON *attributes = json_member(only_entry(root, "type", type), "attributes");
    assert_non_null(attributes);
    return json_string(only_entry(attributes, "sname", attribute), "type");
}

static void tinyiot_gets_twins_of_the_standard_classes_and_loose_booleans(void **state)
{
    (void)state;
    cJSON *root = declarations(sdt_flex_export_tinyiot);

    assert_null(only_entry(root, "type", "cod:bat"));
    assert_string_equal(json_string(only_entry(root, "type", "mbcod:bat"), "cnd"),
                        "org.onem2m.common.moduleclass.battery");
    assert_string_equal(fcp_type(root, "mbcod:bat", "lvl"), "integer");
    assert_string_equal(fcp_type(root, "mbcod:bat", "nodnProperties"), "string");
    assert_string_equal(fcp_type(root, "mbcod:binSh", "state"), "any");
    assert_string_equal(fcp_type(root, "mbcod:fauDn", "sus"), "any");
    assert_string_equal(fcp_type(root, "mb:epever-b.powerConsumption", "loadSwitch"), "any");
    assert_string_equal(fcp_type(root, "mb:epever-b.powerConsumption", "power"), "float");
    assert_string_equal(fcp_type(root, "mb:read", "dataPoints"), "list");
    cJSON_Delete(root);
}

static const char *registry_type(const cJSON *root, const char *definition, const char *attribute)
{
    return json_string(
        json_member(json_member(json_member(root, definition), "attributes"), attribute), "type");
}

static void mobius4_gets_every_class_in_full_by_its_definition(void **state)
{
    (void)state;
    const char *battery = "org.onem2m.common.moduleclass.battery";
    const char *load = "org.modbus-ipe.moduleclass.epever-b.powerConsumption";
    cJSON *root = declarations(sdt_flex_export_mobius4);

    assert_string_equal(json_string(json_member(root, battery), "namespacePrefix"), "cod");
    assert_string_equal(json_string(json_member(root, battery), "typeName"), "bat");
    assert_string_equal(json_string(json_member(root, load), "typeName"),
                        "epever-b.powerConsumption");
    assert_string_equal(registry_type(root, battery, "lvl"), "integer");
    assert_string_equal(registry_type(root, battery, "lowBy"), "boolean");
    assert_string_equal(registry_type(root, battery, "dgt"), "string");
    assert_string_equal(registry_type(root, load, "power"), "number");
    assert_string_equal(registry_type(root, load, "nodnProperties"), "string");
    assert_string_equal(registry_type(root, SDT_FAULT_DEFINITION, "sus"), "boolean");
    assert_string_equal(registry_type(root, SDT_READ_DEFINITION, "dataPoints"), "array");
    assert_string_equal(
        registry_type(root, "org.modbus-ipe.device.epever-b", "dataCacheProperties"), "string");
    cJSON_Delete(root);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nodn_properties_have_the_papers_keys_and_the_decoding),
        cmocka_unit_test(the_description_gives_effective_limits),
        cmocka_unit_test(an_entry_without_a_type_moves_the_point_and_keeps_its_decoding),
        cmocka_unit_test(an_entry_with_a_type_replaces_the_decoding_but_not_kind_or_limits),
        cmocka_unit_test(a_bad_mapping_is_refused),
        cmocka_unit_test(a_mapping_may_not_overlap_a_writable_point_of_another_module),
        cmocka_unit_test(profiles_of_one_name_must_declare_the_same),
        cmocka_unit_test(each_type_is_declared_once_and_a_standard_one_only_extended),
        cmocka_unit_test(tinyiot_gets_twins_of_the_standard_classes_and_loose_booleans),
        cmocka_unit_test(mobius4_gets_every_class_in_full_by_its_definition),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
