#include "tests/unit/sdt_support.h"

#include <stdlib.h>
#include <string.h>

#define HOLDING "'registerType':'holdingRegister'"
#define AT_0 HOLDING ",'address':0"
#define MODULES "'modules':[{'name':'m','dataPoints':[{'name':'p'," AT_0 "}]}]"

static const char *with_points(const char *module_keys, const char *points)
{
    return quoted("{'modules':[{'name':'m',%s'dataPoints':[%s]}]}", module_keys, points);
}

static const char *with_rules(const char *rules, const char *point_keys)
{
    return quoted("{'rules':{%s},'modules':[{'name':'m','dataPoints':[{'name':'p'," HOLDING
                  ",%s}]}]}",
                  rules, point_keys);
}

static void defaults_follow_the_table(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_from(with_points(
        "'period':'2s',", "{'name':'a','registerType':'coil','address':1},"
                          "{'name':'b','registerType':'discreteInput','address':'010'},"
                          "{'name':'c'," HOLDING ",'address':'0xffff','period':'1min'},"
                          "{'name':'d','registerType':'inputRegister','address':0,'scale':0.5}"));
    const struct sdt_point *points = profile->points;

    assert_true(points[0].type == SDT_BOOL && points[0].writable && points[0].readable);
    assert_true(points[1].type == SDT_BOOL && !points[1].writable && points[1].address == 10);
    assert_true(points[2].type == SDT_UINT16 && points[2].writable && points[2].address == 65535);
    assert_true(points[2].kind == SDT_KIND_INTEGER && points[2].period == 60 * USEC_PER_SEC);
    assert_true(points[3].kind == SDT_KIND_FLOAT && !points[3].writable);
    assert_int_equal(points[3].period, 2 * USEC_PER_SEC);
    assert_string_equal(profile->resource_type, "mb:test");
    assert_string_equal(profile->modules->resource_type, "mb:test.m");
    sdt_profile_unref(profile);
}

static void a_reference_is_one_based_and_names_its_table(void **state)
{
    (void)state;
    static const struct {
        const char *keys;
        enum sdt_table table;
        int address;
    } cases[] = {
        {"40001", SDT_HOLDING_REGISTER, 0}, {"'465536'", SDT_HOLDING_REGISTER, 65535},
        {"30010", SDT_INPUT_REGISTER, 9},   {"100001", SDT_DISCRETE_INPUT, 0},
        {"'00017'", SDT_COIL, 16},          {"17,'registerType':'coil'", SDT_COIL, 16},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct sdt_profile *profile =
            profile_from(with_points("", quoted("{'name':'p','reference':%s}", cases[i].keys)));
        assert_int_equal(profile->points->table, cases[i].table);
        assert_int_equal(profile->points->address, cases[i].address);
        sdt_profile_unref(profile);
    }
}

static void bad_points_are_refused_with_the_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {HOLDING, "\"address\" is missing"},
        {"'address':0", "\"registerType\" is missing"},
        {HOLDING ",'address':65536", "not a protocol address"},
        {HOLDING ",'address':-1", "not a protocol address"},
        {HOLDING ",'address':1.5", "not a protocol address"},
        {HOLDING ",'address':'31E0'", "not a protocol address"},
        {HOLDING ",'address':65535,'type':'uint32'", "runs past address 65535"},
        {AT_0 ",'reference':40001", "keep one"},
        {"'reference':40000", "not a one-based reference"},
        {"'reference':20001", "not a one-based reference"},
        {"'reference':465537", "not a one-based reference"},
        {"'reference':4001", "not a one-based reference"},
        {HOLDING ",'reference':30001", "is of the table inputRegister"},
        {AT_0 ",'scael':2", "did you mean \"scale\"?"},
        {AT_0 ",'type':'float'", "did you mean \"float32\"?"},
        {AT_0 ",'type':'string'", "\"length\" is missing"},
        {AT_0 ",'type':'string','length':124", "from 1 to 123"},
        {AT_0 ",'type':'string','length':2,'order':'CDAB'", "no word order"},
        {AT_0 ",'length':2", "has a \"length\" of 1, not 2"},
        {AT_0 ",'bits':'16'", "not a field"},
        {AT_0 ",'bits':'3-'", "not a field"},
        {AT_0 ",'bits':'3','type':'uint32'", "field of one register"},
        {AT_0 ",'bits':'3','readable':false", "cannot be write-only"},
        {AT_0 ",'scale':0", "\"scale\" cannot be 0"},
        {AT_0 ",'scale':0.1234567890123456789", "18 significant digits"},
        {AT_0 ",'scale':'0.1'", "without quotes"},
        {AT_0 ",'offset':1e99", "too large"},
        {AT_0 ",'type':'bool','scale':2", "does not apply to a bool"},
        {AT_0 ",'min':5,'max':4", "no value of \"p\" lies within"},
        {AT_0 ",'min':70000", "no value of \"p\" lies within"},
        {AT_0 ",'max':-1", "no value of \"p\" lies within"},
        {AT_0 ",'invalid':65536", "not a raw value of 16 bits"},
        {AT_0 ",'invalid':-32769", "not a raw value of 16 bits"},
        {AT_0 ",'enum':['a']", "a label for each value"},
        {AT_0 ",'enum':{'off':0}", "can never have the value \"off\""},
        {AT_0 ",'enum':{'1.5':'a'}", "can never have the value"},
        {AT_0 ",'enum':{'1':'a','0x1':'b'}", "two labels"},
        {AT_0 ",'deadband':-1", "\"deadband\" cannot be -1"},
        {AT_0 ",'period':1000", "not a duration"},
        {AT_0 ",'readable':false,'writable':false", "neither read nor written"},
        {"'reference':30001,'writable':true", "cannot write to the table inputRegister"},
        {"'reference':10001,'type':'uint16'", "is a single bit"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(with_points("", quoted("{'name':'p',%s}", cases[i][0])), cases[i][1]);
}

static void bad_tops_and_modules_are_refused_with_the_cause(void **state)
{
    (void)state;
    assert_refused("[]", "a profile must be an object");
    assert_refused("{}", "\"modules\" is missing");
    assert_refused("{'modules':[5]}", "a module must be an object");
    assert_refused("{'version':2," MODULES "}", "upgrade modbus-ipe");
    assert_refused("{'line':{'format':'9E1'}," MODULES "}", "\"format\" cannot be \"9E1\"");
    assert_refused("{'identify':[{'point':'m/q'}]," MODULES "}", "no readable point \"m/q\"");
    assert_refused(with_points("", ""), "\"dataPoints\" is empty");
    assert_refused(with_points("'heartbeat':'1s','minInterval':'2s',", "{}"), "is shorter than");
    assert_refused(with_points("'constants':{},", "{}"), "only a standard class");
}

static void names_that_would_collide_are_refused(void **state)
{
    (void)state;
    static const char *const points[] = {"ri",  "lbl", "acpi",           "et",
                                         "dgt", "pvs", "nodnProperties", "read"};
    static const char *const modules[] = {"faultDetection", "read", "la", "ol", "x.ipe"};

    for (size_t i = 0; i < COUNT(points); i++)
        assert_refused(with_points("", quoted("{'name':'%s'," AT_0 "}", points[i])), "is reserved");
    for (size_t i = 0; i < COUNT(modules); i++)
        assert_refused(quoted("{'modules':[{'name':'%s'}]}", modules[i]), "is reserved");
    assert_refused(with_points("", "{'name':'a b'," AT_0 "}"), "not a name that oneM2M allows");
    assert_refused("{'name':'read'," MODULES "}", "cannot be called");
    assert_refused("{'name':'a.b'," MODULES "}", "cannot be called");
    assert_refused(with_points("", "{'name':'a'},\n{'name':'b'},\n{'name':'a'}"),
                   "test.json:3: duplicate data point \"a\", first given on line 1");
    assert_refused("{'modules':[{'name':'m'},\n{'name':'m'}]}", "test.json:2: duplicate module");
}

static void all_errors_are_reported_at_once(void **state)
{
    (void)state;
    const char *text =
        with_points("", "\n{'name':'a'," AT_0 ",'type':'x'},\n{'name':'b'," AT_0
                        "},\n{'name':'c'," AT_0 "},\n{'name':'ri','reference':30001}");
    struct diag_list problems = {0};
    assert_null(sdt_profile_parse(text, strlen(text), "f.json", &problems));
    assert_int_equal(problems.count, 3);
    assert_contains(buf_text(&problems.text), "f.json:2: \"type\"");
    assert_contains(buf_text(&problems.text), "f.json:4: m/c overlaps m/b on line 3");
    assert_contains(buf_text(&problems.text), "f.json:5: the name \"ri\"");
    diag_free(&problems);
}

static void only_writable_bits_may_not_overlap(void **state)
{
    (void)state;
    assert_refused(
        with_points("", "{'name':'a'," AT_0 ",'type':'uint32'},{'name':'b','reference':40002}"),
        "m/b overlaps m/a");
    assert_refused(with_points("", "{'name':'a'," AT_0 ",'bits':'0-3'},{'name':'b'," AT_0
                                   ",'bits':'4'},"
                                   "{'name':'c'," AT_0 ",'bits':'12','order':'BADC'}"),
                   "m/c overlaps m/b");
    sdt_profile_unref(profile_from(with_points(
        "", "{'name':'a'," AT_0 ",'bits':'0-3'},{'name':'b'," AT_0 ",'bits':'4'},"
            "{'name':'c'," AT_0 ",'writable':false},{'name':'d','reference':'00001'}")));
}

#define BLOCK "'writeBlocks':[{" HOLDING ",'first':2,'last':4}]"
#define NEVER "'neverRead':[{" HOLDING ",'first':3}]"

static void contradictions_with_the_rules_are_refused(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {NEVER, "'address':2,'type':'uint32'", "\"neverRead\" forbids"},
        {NEVER ",'evenAlignment':true", "'address':2", "\"neverRead\" forbids"},
        {"'maxRegisters':1", "'address':0,'type':'uint32'", "does not fit in one request"},
        {"'maxRegisters':2,'evenAlignment':true", "'address':1,'type':'uint32'", "does not fit"},
        {"'writeFunction':'FC06'", "'address':0,'type':'uint32'", "FC06 cannot write"},
        {BLOCK, "'address':1,'type':'uint32'", "lies partly in"},
        {BLOCK, "'address':4,'type':'uint32'", "lies partly in"},
        {BLOCK, "'address':2,'readable':false", "is write-only"},
        {BLOCK ",'writeFunction':'FC06'", "'address':0", "cannot be written by FC06"},
        {BLOCK ",'maxRegisters':2", "'address':0", "block does not fit"},
        {BLOCK "," NEVER, "'address':0", "is read before it is written"},
        {"'writeBlocks':[{" HOLDING ",'first':2,'last':4},{" HOLDING ",'first':4}]", "'address':0",
         "overlaps another"},
        {"'writeBlocks':[{'registerType':'inputRegister','first':2}]", "'address':0",
         "cannot be written"},
        {"'neverRead':[{" HOLDING ",'first':3,'last':2}]", "'address':0", "swap them"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(with_rules(cases[i][0], cases[i][1]), cases[i][2]);
    sdt_profile_unref(profile_from(with_rules(NEVER, "'address':3,'readable':false")));
}

static void a_standard_class_lends_its_names_kinds_and_access(void **state)
{
    (void)state;
    struct sdt_profile *profile = profile_from(
        with_points("'class':'energyConsumption','constants':{'measuringScope':'house'},",
                    "{'name':'absoluteEnergyConsumption'," AT_0 "}"));
    const struct sdt_point *point = profile->points;

    assert_string_equal(profile->modules->resource_type, "cod:eneCn");
    assert_string_equal(profile->modules->definition,
                        "org.onem2m.common.moduleclass.energyConsumption");
    assert_ptr_equal(sdt_find_attribute(profile->modules, "abECn"), point);
    assert_string_equal(point->unit, "Wh");
    assert_true(point->kind == SDT_KIND_FLOAT && point->mandatory && !point->writable);
    assert_string_equal(profile->modules->constants->attribute, "meaSe");
    assert_string_equal(profile->modules->constants->value, "\"house\"");
    sdt_profile_unref(profile);
}

static void what_a_standard_class_cannot_be_is_refused(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"'levle'", "did you mean \"level\"?"},
        {"'capacity'", "must have \"level\""},
        {"'capacity','unit':'Ah'", "is in mAh, not Ah"},
        {"'level','scale':0.1", "is of kind integer"},
        {"'level','writable':true", "is read-only"},
        {"'batteryShape','type':'int16'", "is of kind unsigned integer"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(
            with_points("'class':'battery',", quoted("{" AT_0 ",'name':%s}", cases[i][0])),
            cases[i][1]);
    assert_refused(with_points("'class':'energyGeneration','constants':{'generationSource':1},",
                               "{'name':'powerGenerationData'," AT_0 "}"),
                   "is of kind string");
    assert_refused(with_points("'class':'binarySwitch',",
                               "{'name':'state','reference':'00001','readable':false}"),
                   "must have a value");
}

static void equality_ignores_layout_and_sees_every_key(void **state)
{
    (void)state;
    static const char *const variants[] = {
        "",           "'type':'int16'",    "'order':'BADC'",   "'bits':'0-7'",   "'scale':2",
        "'offset':2", "'min':2",           "'max':2",          "'invalid':0",    "'enum':{'1':'a'}",
        "'unit':'V'", "'writable':false",  "'readable':false", "'deadband':0.5", "'period':'2s'",
        "'key':true", "'description':'d'",
    };
    for (size_t i = 0; i < COUNT(variants); i++) {
        struct sdt_profile *a = profile_with_point(variants[i]);
        for (size_t j = 0; j <= i; j++) {
            struct sdt_profile *b = profile_with_point(variants[j]);
            assert_int_equal(sdt_profile_equal(a, b), i == j);
            sdt_profile_unref(b);
        }
        sdt_profile_unref(a);
    }
    struct sdt_profile *a = profile_with_point("'scale':0.10,'type':'uint16'");
    struct sdt_profile *b = profile_with_point("/* same */ 'offset':0,'scale':1e-1,");
    assert_true(sdt_profile_equal(a, b));
    sdt_profile_unref(a);
    sdt_profile_unref(b);
}

static void a_file_name_becomes_a_valid_type(void **state)
{
    (void)state;
    const char *text = quoted("{" MODULES "}");
    struct diag_list problems = {0};
    struct sdt_profile *profile =
        sdt_profile_parse(text, strlen(text), "a.b/_my meter.v2.json", &problems);
    assert_string_equal(profile->resource_type, "mb:my-meter-v2");
    sdt_profile_unref(profile);
}

static void references_are_shipped_names_or_paths(void **state)
{
    (void)state;
    char *paths[] = {sdt_profile_locate("epever-b", "/etc"), sdt_profile_locate("a/b.json", "/etc"),
                     sdt_profile_locate("/b.json", "/etc")};
    assert_contains(paths[0], "/sdt/profiles/epever-b.json");
    assert_string_equal(paths[1], "/etc/a/b.json");
    assert_string_equal(paths[2], "/b.json");
    assert_null(sdt_profile_locate("epever", "/etc"));
    assert_null(sdt_profile_locate("../profiles/epever-b", "/etc"));
    for (size_t i = 0; i < COUNT(paths); i++)
        free(paths[i]);
}

static void a_point_for_every_address_loads(void **state)
{
    (void)state;
    struct buf text = {0};
    struct diag_list problems = {0};
    buf_puts(&text, quoted("{'modules':[{'name':'m','dataPoints':["));
    for (int i = 0; i <= UINT16_MAX; i++)
        buf_printf(&text, "{\"name\":\"p%d\",\"reference\":%d},\n", i, 400001 + i);
    buf_puts(&text, "]}]}");

    struct sdt_profile *profile = sdt_profile_parse(text.data, text.length, "big.json", &problems);
    assert_int_equal(profile->point_count, 65536);
    assert_int_equal(point_named(profile, "m", "p65535")->address, 65535);
    sdt_profile_unref(profile);
    buf_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_follow_the_table),
        cmocka_unit_test(a_reference_is_one_based_and_names_its_table),
        cmocka_unit_test(bad_points_are_refused_with_the_cause),
        cmocka_unit_test(bad_tops_and_modules_are_refused_with_the_cause),
        cmocka_unit_test(names_that_would_collide_are_refused),
        cmocka_unit_test(all_errors_are_reported_at_once),
        cmocka_unit_test(only_writable_bits_may_not_overlap),
        cmocka_unit_test(contradictions_with_the_rules_are_refused),
        cmocka_unit_test(a_standard_class_lends_its_names_kinds_and_access),
        cmocka_unit_test(what_a_standard_class_cannot_be_is_refused),
        cmocka_unit_test(equality_ignores_layout_and_sees_every_key),
        cmocka_unit_test(a_file_name_becomes_a_valid_type),
        cmocka_unit_test(references_are_shipped_names_or_paths),
        cmocka_unit_test(a_point_for_every_address_loads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
