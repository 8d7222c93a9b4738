/* Readings for the shipped profiles that test_devices.c does not go into. The addresses and raw
 * values follow the sources that each profile names, and the words come from Python's struct
 * module. They are no captures from real devices. */
#include "tests/unit/sdt_support.h"

#include "sdt/codec.h"

#define IN SDT_INPUT_REGISTER
#define HOLD SDT_HOLDING_REGISTER

static const struct reading {
    const char *profile;
    const char *module;
    const char *point;
    enum sdt_table table;
    int address; /* of the first word */
    const char *words;
    const char *value; /* NULL for none */
} readings[] = {
    {"abb-b21", "energyConsumption", "voltage", HOLD, 0x5B00, "0000 08FE", "230.2"},
    {"abb-b21", "energyConsumption", "power", HOLD, 0x5B14, "FFFD B5DE", "-1500.5"},
    {"abb-b21", "energy", "energyExport", HOLD, 0x5004, "FFFF FFFF FFFF FFFF", NULL},
    {"abb-b23", "energyConsumption", "absoluteEnergyConsumption", HOLD, 0x5000,
     "0000 0000 0001 E240", "1234560"},
    {"abb-b23", "phase3", "current", HOLD, 0x5B10, "0000 04D2", "12.34"},
    {"abb-b23", "phase2", "powerFactor", HOLD, 0x5B3C, "7FFF", NULL},
    {"alfen-eve", "energyConsumption", "absoluteEnergyConsumption", HOLD, 374,
     "4132 D687 8000 0000", "1234567.5"},
    {"alfen-eve", "phase3", "current", HOLD, 324, "4178 0000", "15.5"},
    {"alfen-eve", "control", "currentLimit", HOLD, 1210, "4180 0000", "16"},
    {"carlo-gavazzi-em111", "energyConsumption", "current", IN, 2, "1171 0001", "70.001"},
    {"carlo-gavazzi-em111", "energyConsumption", "power", IN, 4, "C563 FFFF", "-1500.5"},
    {"carlo-gavazzi-em111", "energy", "energyExport", IN, 32, "E240 0001", "12345.6"},
    {"carlo-gavazzi-em24", "energy", "energyImport", IN, 0x3E, "E240 0001", "12345.6"},
    {"carlo-gavazzi-em24", "energyConsumption", "frequency", IN, 0x37, "01F3", "49.9"},
    {"carlo-gavazzi-em24", "phase3", "voltage", IN, 4, "08FE 0000", "230.2"},
    {"carlo-gavazzi-em24-e1", "energy", "energyImport", IN, 0x34, "E240 0001", "12345.6"},
    {"carlo-gavazzi-em24-e1", "energyConsumption", "power", IN, 0x28, "C563 FFFF", "-1500.5"},
    {"carlo-gavazzi-em24-e1", "identity", "modelCode", HOLD, 11, "0673", "1651"},
    {"carlo-gavazzi-em340", "energy", "energyExport", IN, 0x4E, "E240 0001", "12345.6"},
    {"carlo-gavazzi-em340", "phase2", "current", IN, 0x0E, "1171 0001", "70.001"},
    {"carlo-gavazzi-em340", "energyConsumption", "absoluteEnergyConsumption", IN, 0x34, "0005 0000",
     "500"},
    {"chint-dtsu666", "grid", "power", HOLD, 0x2012, "C66A 7400", "-1500.5"},
    {"chint-dtsu666", "phase2", "current", HOLD, 0x200E, "4640 D000", "12.34"},
    {"chint-dtsu666", "grid", "frequency", HOLD, 0x2044, "459C 3000", "49.98"},
    {"deye-hybrid-1p", "batteryStatus", "temperature", HOLD, 182, "03B6", "-5"},
    {"deye-hybrid-1p", "batteryStatus", "power", HOLD, 190, "04B0", "-1200"},
    {"deye-hybrid-1p", "energy", "generatedTotal", HOLD, 96, "E240 0001", "12345.6"},
    {"deye-hybrid-1p", "energy", "energyImport", HOLD, 80, "0001 E240", "12345.6"},
    {"deye-hybrid-3p-hv", "batteryStatus", "voltage", HOLD, 587, "1000", "409.6"},
    {"deye-hybrid-3p-hv", "batteryStatus", "power", HOLD, 590, "FF88", "1200"},
    {"deye-hybrid-3p-hv", "pv2", "power", HOLD, 673, "014A", "3300"},
    {"deye-hybrid-3p-hv", "grid", "power", HOLD, 690, "FFFF 63C0", "-40000"},
    {"deye-hybrid-3p-lv", "batteryStatus", "voltage", HOLD, 587, "14C8", "53.2"},
    {"deye-hybrid-3p-lv", "batteryStatus", "power", HOLD, 590, "0000", "0"},
    {"deye-hybrid-3p-lv", "pv2", "power", HOLD, 673, "0CE4", "3300"},
    {"deye-hybrid-3p-lv", "grid", "power", HOLD, 690, "FFFF 63C0", "-40000"},
    {"deye-string", "energyGeneration", "powerGenerationData", HOLD, 86, "86A5 0001", "10000.5"},
    {"deye-string", "phase3", "voltage", HOLD, 0x4B, "08FE", "230.2"},
    {"deye-string", "pv2", "current", HOLD, 0x70, "0055", "8.5"},
    {"eastron-sdm230", "energyConsumption", "power", IN, 12, "C4BB 9000", "-1500.5"},
    {"eastron-sdm230", "energy", "energyTotal", IN, 342, "449A 5000", "1234.5"},
    {"eastron-sdm72", "phase3", "activePower", IN, 16, "C4BB 9000", "-1500.5"},
    {"eastron-sdm72", "energyConsumption", "absoluteEnergyConsumption", IN, 72, "449A 5000",
     "1234500"},
    {"finder-7m24", "energyConsumption", "frequency", IN, 2498, "4247 EB85", "49.98"},
    {"finder-7m24", "energy", "energyImport", IN, 2752, "4996 B220", "1234.5"},
    {"finder-7m38", "phase3", "activePower", IN, 2534, "C4BB 9000", "-1500.5"},
    {"finder-7m38", "phase2", "voltage", IN, 2502, "4366 3333", "230.2"},
    {"goodwe-et", "grid", "power", HOLD, 36025, "0000 0CE4", "-3300"},
    {"goodwe-et", "batteryStatus", "power", HOLD, 35182, "FFFF FB50", "1200"},
    {"goodwe-et", "pv2", "power", HOLD, 35109, "FFFF FFFF", NULL},
    {"growatt-sph", "batteryStatus", "chargePower", IN, 1011, "0000 2EE5", "1200.5"},
    {"growatt-sph", "grid", "exportPower", IN, 1029, "0000 80E8", "3300"},
    {"growatt-sph", "battery", "level", IN, 1014, "0046", "70"},
    {"growatt-tl-x", "status", "state", IN, 3000, "0501", "1"},
    {"growatt-tl-x", "energyGeneration", "powerGenerationData", IN, 3023, "0000 80ED", "3300.5"},
    {"growatt-tl-x", "pv2", "power", IN, 3009, "0001 1171", "7000.1"},
    {"heidelberg-energy-control", "control", "currentLimit", HOLD, 261, "00A0", "16"},
    {"heidelberg-energy-control", "phase3", "current", IN, 8, "009B", "15.5"},
    {"heidelberg-energy-control", "energyConsumption", "absoluteEnergyConsumption", IN, 17,
     "0012 D687", "1234567"},
    {"huawei-sun2000", "status", "state", HOLD, 32089, "A000", "40960"},
    {"huawei-sun2000", "phase2", "current", HOLD, 32074, "0000 12AC", "4.78"},
    {"huawei-sun2000", "energy", "generatedTotal", HOLD, 32106, "0001 E240", "1234.56"},
    {"huawei-sun2000-hybrid", "grid", "power", HOLD, 37113, "0000 0CE4", "-3300"},
    {"huawei-sun2000-hybrid", "grid", "power", HOLD, 37113, "7FFF FFFF", NULL},
    {"huawei-sun2000-hybrid", "batteryStatus", "stateOfCharge", HOLD, 37760, "02C1", "70.5"},
    {"huawei-sun2000-hybrid", "batteryStatus", "power", HOLD, 37765, "FFFF FB50", "-1200"},
    {"idm-navigator", "heatPump", "power", HOLD, 4122, "0000 3FA0", "1250"},
    {"idm-navigator", "heating", "outdoorTemperature", HOLD, 1000, "999A C0A9", "-5.3"},
    {"idm-navigator", "control", "surplusPower", HOLD, 74, "3333 4053", "3300"},
    {"inepro-pro380", "energyConsumption", "power", HOLD, 20498, "BFC0 0000", "-1500"},
    {"inepro-pro380", "phaseEnergy", "l3EnergyExport", HOLD, 24610, "449A 5000", "1234.5"},
    {"janitza-umg", "energy", "energyExport", HOLD, 0x4A84, "4996 B220", "1234.5"},
    {"janitza-umg", "phase3", "current", HOLD, 0x4A48, "4145 70A4", "12.34"},
    {"keba-p30", "energyConsumption", "power", HOLD, 1020, "00A7 DAB4", "11000.5"},
    {"keba-p30", "energyConsumption", "absoluteEnergyConsumption", HOLD, 1036, "0001 E240",
     "12345.6"},
    {"keba-p30", "control", "currentLimit", HOLD, 5004, "3E80", "16"},
    {"lambda-eureka", "heating", "flowTemperature", HOLD, 1004, "0DC5", "35.25"},
    {"lambda-eureka", "heatPump", "thermalPower", HOLD, 1011, "002D", "4500"},
    {"lambda-eureka", "heating", "outdoorTemperature", HOLD, 2, "FFCB", "-5.3"},
    {"orno-we-517", "phase3", "activePower", HOLD, 0x22, "3FC0 0000", "1500"},
    {"orno-we-517", "energy", "energyExport", HOLD, 0x110, "449A 5000", "1234.5"},
    {"pace-bms", "batteryStatus", "current", HOLD, 0, "FB2E", "-12.34"},
    {"pace-bms", "cells", "voltage16", HOLD, 30, "0CF0", "3.312"},
    {"pace-bms", "protections", "shortCircuit", HOLD, 10, "0040", "true"},
    {"pace-bms", "warnings", "tooColdToCharge", HOLD, 9, "FBFF", "false"},
    {"pzem-017", "energyConsumption", "voltage", IN, 0, "0540", "13.44"},
    {"pzem-017", "energyConsumption", "power", IN, 2, "000D 0000", "1.3"},
    {"pzem-017", "energyConsumption", "absoluteEnergyConsumption", IN, 4, "1171 0001", "70001"},
    {"renogy-battery", "batteryStatus", "current", HOLD, 0x13B2, "FB2E", "-12.34"},
    {"renogy-battery", "batteryStatus", "remainingCapacity", HOLD, 0x13B4, "0001 84AC", "99.5"},
    {"renogy-rover", "status", "state", HOLD, 0x120, "8005", "5"},
    {"renogy-rover", "batteryStatus", "temperature", HOLD, 0x103, "1986", "-6"},
    {"renogy-rover", "status", "temperature", HOLD, 0x103, "1986", "25"},
    {"renogy-rover", "energy", "generatedToday", HOLD, 0x113, "0352", "0.85"},
    {"schneider-altivar", "motor", "frequency", HOLD, 3202, "FED4", "-30"},
    {"schneider-altivar", "status", "fault", HOLD, 3201, "0638", "true"},
    {"schneider-altivar", "status", "fault", HOLD, 3201, "0637", "false"},
    {"schneider-iem3000", "energyConsumption", "power", HOLD, 0x0BF3, "BFC0 0000", "-1500"},
    {"schneider-iem3000", "energy", "energyImport", HOLD, 0x0C83, "0000 0001 2A05 F201",
     "5000000.001"},
    {"schneider-iem3000", "phase1", "current", HOLD, 0x0BB7, "4145 70A4", "12.34"},
    {"senseair-s8", "airQuality", "carbonDioxide", IN, 3, "0190", "400"},
    {"siemens-pac2200", "energy", "energyExport", HOLD, 809, "4132 D644 0000 0000", "1234.5"},
    {"siemens-pac2200", "phase3", "activePower", HOLD, 29, "C4BB 9000", "-1500.5"},
    {"sma-inverter", "energyGeneration", "powerGenerationData", HOLD, 30775, "8000 0000", NULL},
    {"sma-inverter", "energy", "generatedTotal", HOLD, 30513, "0000 0000 00BC 614E", "12345.678"},
    {"sma-inverter", "phase2", "voltage", HOLD, 30785, "0000 59F1", "230.25"},
    {"sofar-hyd", "grid", "power", HOLD, 1160, "014A", "-3300"},
    {"sofar-hyd", "batteryStatus", "power", HOLD, 1542, "FF88", "-1200"},
    {"sofar-hyd", "energy", "generatedToday", HOLD, 1668, "0000 04D2", "12.34"},
    {"solax-hybrid", "grid", "power", IN, 70, "F31C FFFF", "3300"},
    {"solax-hybrid", "energy", "energyImport", IN, 74, "E240 0001", "1234.56"},
    {"solax-hybrid", "pv2", "current", IN, 6, "0055", "8.5"},
    {"solis-hybrid", "grid", "power", IN, 33263, "0000 0CE4", "-3300"},
    {"solis-hybrid", "energy", "generatedTotal", IN, 33029, "0001 1171", "70001"},
    {"solis-hybrid", "pv2", "voltage", IN, 33051, "0DB1", "350.5"},
    {"solis-string", "energyGeneration", "powerGenerationData", IN, 3004, "0001 1171", "70001"},
    {"solis-string", "phase3", "current", IN, 3038, "0030", "4.8"},
    {"stiebel-eltron-wpm", "heating", "outdoorTemperature", IN, 506, "FFCB", "-5.3"},
    {"stiebel-eltron-wpm", "heating", "bufferTemperature", IN, 517, "8000", NULL},
    {"stiebel-eltron-wpm", "control", "smartGridInput2", HOLD, 4002, "0001", "true"},
    {"sungrow-sg", "energyGeneration", "powerGenerationData", IN, 5030, "1171 0001", "70001"},
    {"sungrow-sg", "energy", "generatedTotal", IN, 5003, "3039 0000", "12345"},
    {"sungrow-sh", "grid", "power", IN, 13009, "0CE4 0000", "-3300"},
    {"sungrow-sh", "grid", "power", IN, 13009, "FFFF 7FFF", NULL},
    {"sungrow-sh", "batteryStatus", "stateOfCharge", IN, 13022, "02C1", "70.5"},
    {"vestel-evc04", "energyConsumption", "absoluteEnergyConsumption", IN, 1036, "0000 3039",
     "1234500"},
    {"vestel-evc04", "phase3", "current", IN, 1012, "3C8C", "15.5"},
    {"vestel-evc04", "control", "currentLimit", HOLD, 5004, "0010", "16"},
    {"victron-battery", "batteryStatus", "stateOfCharge", HOLD, 266, "02C1", "70.5"},
    {"victron-battery", "batteryStatus", "current", HOLD, 261, "FF85", "-12.3"},
    {"victron-gx", "grid", "l3Power", HOLD, 822, "F31C", "-3300"},
    {"victron-gx", "batteryStatus", "voltage", HOLD, 840, "0214", "53.2"},
    {"victron-gx", "control", "minimumStateOfCharge", HOLD, 2901, "00C8", "20"},
    {"victron-multiplus", "grid", "l1Power", HOLD, 12, "FEB6", "-3300"},
    {"victron-multiplus", "batteryStatus", "voltage", HOLD, 26, "14C8", "53.2"},
    {"victron-solar-charger", "energyGeneration", "powerGenerationData", HOLD, 789, "0CE9",
     "330.5"},
    {"victron-solar-charger", "pv1", "voltage", HOLD, 776, "1D65", "75.25"},
    {"waveshare-relay-16", "relay16", "state", SDT_COIL, 15, "0001", "true"},
    {"waveshare-relay-32", "relay32", "state", SDT_COIL, 31, "0000", "false"},
    {"waveshare-relay-32", "identity", "firmwareVersion", HOLD, 0x8000, "00C8", "2"},
    {"webasto-next", "phase3", "activePower", HOLD, 1032, "0000 0E60", "3680"},
    {"webasto-next", "phase2", "current", HOLD, 1010, "3C8C", "15.5"},
    {"webasto-next", "energy", "sessionEnergy", HOLD, 1502, "3039", "12.345"},
};

static void registers_give_their_values(void **state)
{
    (void)state;
    for (const struct reading *reading = readings; reading < readings + COUNT(readings);
         reading++) {
        struct sdt_profile *profile = shipped_profile(reading->profile);
        const struct sdt_point *point = point_named(profile, reading->module, reading->point);

        if (point->table != reading->table || point->address != reading->address)
            fail_msg("%s has %s/%s elsewhere", reading->profile, reading->module, reading->point);
        assert_decodes(point, reading->words, reading->value);
        sdt_profile_unref(profile);
    }
}

/* The words are those of the strings, in their order. */
static void hybrids_add_up_their_strings(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"deye-hybrid-1p", "03E8 00C8 001E 0004", "1234"},
        {"deye-hybrid-3p-lv", "03E8 00C8 001E 0004", "1234"},
        {"deye-hybrid-3p-hv", "03E8 00C8 001E 0004", "12340"},
        {"goodwe-et", "0000 03E8 0000 00C8 0000 001E 0000 0004", "1234"},
        {"goodwe-et", "0000 03E8 0000 00C8 FFFF FFFF FFFF FFFF", "1200"},
        {"sofar-hyd", "0064 0014", "1200"},
        {"solax-hybrid", "03E8 00C8", "1200"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct sdt_profile *profile = shipped_profile(cases[i][0]);
        assert_decodes(point_named(profile, "energyGeneration", "powerGenerationData"), cases[i][1],
                       cases[i][2]);
        sdt_profile_unref(profile);
    }
}

static void a_wallboxs_fault_has_a_label_unless_its_source_is_unclear(void **state)
{
    (void)state;
    struct sdt_profile *profile = shipped_profile("webasto-next");
    const struct sdt_point *point = point_named(profile, "status", "faultCode");

    assert_non_null(sdt_label(point, "8"));
    assert_string_equal(sdt_label(point, "8"), "ground fault");
    assert_null(sdt_label(point, "16"));
    assert_decodes(point, "0010", "16");
    sdt_profile_unref(profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(registers_give_their_values),
        cmocka_unit_test(hybrids_add_up_their_strings),
        cmocka_unit_test(a_wallboxs_fault_has_a_label_unless_its_source_is_unclear),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
