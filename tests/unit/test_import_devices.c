/* Other programs' device files. */
#include "tests/unit/import_support.h"

#define HUB "modbus:\n  - name: hub\n    host: !secret host\n"

static void home_assistant_sensors_keep_their_values(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"address: 7", "p hr7 int16"},
        {"address: 0x10, input_type: input, data_type: uint32, swap: word, scale: 0.1, offset: -5, "
         "unit_of_measurement: W",
         "p ir16 uint32 CDAB *0.1 +-5 W"},
        {"address: 1, data_type: float32, swap: word_byte", "p hr1 float32 DCBA"},
        {"address: 1, data_type: string, count: 5", "p hr1 string[5]"},
        {"address: 1, data_type: custom, structure: '>L', count: 2", "p hr1 uint32"},
        {"address: 1, nan_value: 0x7FFF", "p hr1 int16 !7FFF"},
        {"address: 1, data_type: int32, virtual_count: 1", "p hr1 int32; p1 hr3 int32"},
        {"<<: {address: 3, scale: 2}, scale: 5", "p hr3 int16 *5"},
        {"address: 1, zero_suppress: 2", "p hr1 int16"},
    };
    assert_each_means(HUB "    sensors:\n      - {name: p, ", "}\n", cases, COUNT(cases));
    assert_noted("t.csv:5: note: \"p\" is imported without its \"zero_suppress\"");

    assert_means("- name: a\n  address: 1\n  scale: !secret factor\n- name: b\n  address: 0100\n"
                 "- name: c\n  address: 2\n  data_type: custom\n  structure: '>2h'\n- name: d\n  "
                 "address: 3\n",
                 "d hr3 int16");
    assert_noted("\"a\" is left out, as its \"scale\" is not a plain number");
    assert_noted("\"b\" is left out, as its address");
    assert_noted("\"c\" is left out, as its type");
}

static void home_assistant_writes_what_it_wrote(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"switches: [{name: p, address: 1, write_type: coil}]", "p co1 bool rw"},
        {"lights: [{name: p, address: 1, command_on: 0, command_off: 1}]",
         "p hr1 bool inverted rw"},
        {"switches: [{name: p, address: 1, command_on: 170, command_off: 85, verify: }]",
         "p hr1 uint16 85=off 170=on rw"},
        {"switches: [{name: p, address: 1, verify: {address: 9, input_type: input}}]",
         "p ir9 bool to 1 rw"},
        {"switches: [{name: p, address: 1, verify: {address: 9, state_on: 5}}]",
         "p hr1 bool w; pState hr9 uint16 0=off 5=on"},
        {"fans: [{name: p, address: 1}, {name: q, address: 1, command_on: 2}]",
         "p hr1 bool rw; q hr1 uint16 0=off 2=on"},
        {"binary_sensors: [{name: p, address: 1, input_type: discrete_input}]", "p di1 bool"},
        {"climates: [{name: p, address: 1, target_temp_register: 2, scale: 0.1, max_temp: 60}]",
         "pTemperature hr1 int16 *0.1 °C; pTargetTemperature hr2 int16 *0.1 °C >=5 <=60 rw"},
        {"covers: [{name: p, address: 1}]", "!nothing here can be imported"},
    };
    assert_each_means(HUB "    ", "\n", cases, COUNT(cases));
    assert_noted("\"p\" is left out, as covers");
}

static void a_profile_is_for_one_slave(void **state)
{
    (void)state;
    const char *file =
        HUB "    sensors: [{name: a, address: 1}, {name: b, address: 1, slave: 7}]\n";

    assert_stops(file, "--slave with one of 1|7\n");
    options.slave = "7";
    assert_means(file, "b hr1 int16");
    options.slave = "hub/1";
    assert_means(file, "a hr1 int16");
    options.slave = "2";
    assert_stops(file, "no entity is of that --slave");
}

static void yaml_that_is_bad_or_endless_is_refused(void **state)
{
    (void)state;
    assert_stops("sensors:\n  - name: a\n address: [\n", "t.csv:3: this is not valid YAML");
    assert_stops("sensors: &a [*a, *a]\n", "too large or too deep");
    assert_stops("sensors: []\n---\nswitches: []\n", "several documents");
}

static void solarman_items_keep_their_values(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"rule: 1, registers: [0x10], scale: 0.1, offset: 1000, uom: C",
         "p hr16 uint16 *0.1 +-100 C"},
        {"rule: 3, registers: [200, 201]", "p ir200 uint32 CDAB"},
        {"rule: 4, registers: [2, 1], magnitude: True, inverted: True",
         "p hr1 int32 *-1 magnitude"},
        {"rule: 4, registers: [625, 690]", "p hr690,625 int32"},
        {"rule: 1, registers: [1], mask: 0xF0", "p hr1 uint16 &00F0 *16"},
        {"rule: 1, registers: [1], mask: 0xF0, divide: 16", "p hr1 uint16 &00F0"},
        {"rule: 1, registers: [1, 2], bit: 17, platform: binary_sensor", "p hr2 bool &0002"},
        {"rule: 1, registers: [1], scale: 9, platform: select, lookup: [{key: 0, value: a}, {key: "
         "[2, 3], value: b}]",
         "p hr1 uint16 0=a 2=b 3=b rw"},
        {"rule: 1, registers: [1], platform: switch, value: {bit: 3}", "p hr1 bool &0008 rw"},
        {"rule: 1, registers: [1], platform: switch, value: {on: 1, off: 2}",
         "p hr1 uint16 1=on 2=off rw"},
        {"rule: 1, registers: [1], platform: number, scale: 0.1, range: {min: 10, max: 500}",
         "p hr1 uint16 *0.1 >=1 <=50 rw"},
        {"rule: 1, registers: [1], scale: 0.1, configurable: {min: 10, max: 50}",
         "p hr1 uint16 *0.1 >=10 <=50 rw"},
        {"rule: 1, registers: [1], platform: number, writeback: {count: 6}", "p hr1 uint16"},
        /* ha-solarman writes the values of a switch or select as they stand. */
        {"rule: 1, registers: [1], platform: switch, scale: 0.1, value: {on: 10, off: 20}",
         "!nothing here"},
        {"rule: 2, registers: [1], scale: 2, platform: select, lookup: [{key: 4, value: a}]",
         "p hr1 int16 *2 4=a"},
        {"rule: 5, registers: [3, 4, 5]", "p hr3 string[3]"},
        {"rule: 1, registers: [1], scale: [1, 10]", "!--variant"},
        {"rule: 1, registers: [1], divide: 10", "!nothing here"},
        {"rule: 7, registers: [1]", "!nothing here"},
    };
    assert_each_means("requests: [{start: 200, end: 209, mb_functioncode: 4}]\nparameters:\n  - "
                      "group: g\n    items: [{name: p, ",
                      "}]\n", cases, COUNT(cases));
    assert_noted("\"p\" is left out, as its rule 7");
    options.variant = 5;
    assert_means(
        "parameters: [{items: [{name: p, rule: 1, registers: [[1], [2]], scale: [1, 10]}]}]",
        "p hr2 uint16 *10");
}

static void a_solarman_sum_becomes_a_formula(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    struct sdt_profile *profile =
        import("parameters: [{group: g, items: [{name: p, rule: 1, scale: 0.1, uint: enforce, "
               "sensors: [{registers: [1], multiply: {registers: [2]}},"
               "{operator: subtract, signed: , scale: 1, registers: [3]}]}]}]",
               &problems);

    assert_non_null(profile);
    assert_int_equal(profile->point_count, 1);
    assert_decodes(point_named(profile, "g", "p"), "0064 0032 FFFE", "52");
    assert_decodes(point_named(profile, "g", "p"), "0064 0032 0100", "0");
    sdt_profile_unref(profile);
}

static void a_sunspec_model_is_laid_out_from_its_base(void **state)
{
    (void)state;
    const char *model =
        quoted("{'id':1,'group':{'name':'m','points':[{'name':'ID','type':'uint16','size':1},"
               "{'name':'W','type':'int16','size':1,'sf':'W_SF','units':'W','access':'RW'},"
               "{'name':'W_SF','type':'sunssf','size':1},{'name':'Pad','type':'pad','size':1},"
               "{'name':'IP','type':'ipaddr','size':2},"
               "{'name':'St','type':'enum16','size':1,'symbols':[{'name':'OFF','value':1}]}],"
               "'groups':[{'name':'string','count':0,'points':[{'name':'E','type':'acc32','size':2,"
               "'sf':'W_SF'},"
               "{'name':'A','type':'uint16','size':1,'sf':-2}]}]}}");

    assert_stops(model, "--base");
    assert_stops(model, "--repeat string=COUNT");
    options.base = 100;
    options.repeat = "string=2";
    assert_means(
        model,
        "ID hr100 uint16 !FFFF; W hr101 int16 W ^W_SF !8000 rw; St hr106 uint16 !FFFF 1=OFF; "
        "E hr107 uint32 ^W_SF !0; A hr109 uint16 *0.01 !FFFF; E hr110 uint32 ^W_SF !0; A hr112 "
        "uint16 *0.01 !FFFF");
    assert_noted("\"IP\" is left out");
    options.base = 65533;
    assert_stops(model, "runs past address 65535");
    assert_stops("{\"modules\": []}", "no SunSpec model");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(home_assistant_sensors_keep_their_values),
        cmocka_unit_test(home_assistant_writes_what_it_wrote),
        cmocka_unit_test(a_profile_is_for_one_slave),
        cmocka_unit_test(yaml_that_is_bad_or_endless_is_refused),
        cmocka_unit_test(solarman_items_keep_their_values),
        cmocka_unit_test(a_solarman_sum_becomes_a_formula),
        cmocka_unit_test(a_sunspec_model_is_laid_out_from_its_base),
    };
    return cmocka_run_group_tests(tests, reset_import, reset_import);
}
