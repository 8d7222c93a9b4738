/* The shipped profiles. Addresses and raw values follow the devices' register tables, and the
 * floats' bits come from Python's struct module. */
#include "tests/unit/sdt_support.h"

#include "sdt/flex.h"
#include "sdt/identify.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

#define IN SDT_INPUT_REGISTER
#define HOLD SDT_HOLDING_REGISTER

struct reading {
    const char *module;
    const char *point;
    enum sdt_table table;
    int address;
    const char *words;
    const char *value;
};

static void for_each_profile(void (*check)(const struct sdt_profile *profile))
{
    char *folder = sdt_profile_folder();
    struct buf pattern = {0};
    glob_t files;

    buf_printf(&pattern, "%s/*.json", folder);
    assert_int_equal(glob(buf_text(&pattern), 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        struct sdt_profile *profile = shipped_profile(files.gl_pathv[i]);
        check(profile);
        sdt_profile_unref(profile);
    }
    globfree(&files);
    buf_free(&pattern);
    free(folder);
}

static void check_readings(const char *name, const struct reading *readings, size_t count)
{
    struct sdt_profile *profile = shipped_profile(name);
    for (size_t i = 0; i < count; i++) {
        const struct sdt_point *point = point_named(profile, readings[i].module, readings[i].point);
        assert_int_equal(point->table, readings[i].table);
        assert_int_equal(point->address, readings[i].address);
        assert_decodes(point, readings[i].words, readings[i].value);
    }
    sdt_profile_unref(profile);
}

static void epever_readings(void **state)
{
    (void)state;
    static const struct reading readings[] = {
        {"battery", "level", IN, 0x311A, "0046", "70"},
        {"battery", "chargingVoltage", IN, 0x3104, "0532", "13.3"},
        {"battery", "capacity", HOLD, 0x9001, "00C8", "200000"},
        {"battery", "charging", IN, 0x3201, "0009", "true"},
        {"battery", "charging", IN, 0x3201, "0001", "false"},
        {"battery", "lowBattery", IN, 0x3200, "0003", "true"},
        {"battery", "lowBattery", IN, 0x3200, "0001", "false"},
        {"powerGeneration", "voltage", IN, 0x3100, "0E9F", "37.43"},
        {"powerGeneration", "power", IN, 0x3102, "93E0 0004", "3000"},
        {"powerConsumption", "current", IN, 0x310D, "0073", "1.15"},
        {"powerConsumption", "loadSwitch", SDT_COIL, 2, "0001", "true"},
        {"batteryStatus", "current", IN, 0x331B, "FFFD FFFF", "-0.03"},
        {"batteryStatus", "temperature", IN, 0x3110, "FDF3", "-5.25"},
        {"batteryStatus", "temperatureState", IN, 0x3200, "8123", "2"},
        {"chargerStatus", "stage", IN, 0x3201, "4009", "2"},
        {"chargerStatus", "night", SDT_DISCRETE_INPUT, 0x200C, "0001", "true"},
        {"loadStatus", "level", IN, 0x3202, "7001", "3"},
        {"statistics", "generatedTotal", IN, 0x3312, "86A1 0001", "1000.01"},
        {"voltageSettings", "float", HOLD, 0x9008, "0564", "13.8"},
        {"temperatureSettings", "batteryLow", HOLD, 0x9018, "F060", "-40"},
        {"clock", "year", HOLD, 0x9015, "1A0C", "2026"},
        {"clock", "month", HOLD, 0x9015, "1A0C", "12"},
        {"clock", "minute", HOLD, 0x9013, "2D1E", "45"},
    };
    check_readings("epever-b", readings, COUNT(readings));
}

static void eastron_readings(void **state)
{
    (void)state;
    static const struct reading sdm120[] = {
        {"energyConsumption", "voltage", IN, 0x00, "4366 3333", "230.2"},
        {"energyConsumption", "power", IN, 0x0C, "C4BB 9000", "-1500.5"},
        {"energyConsumption", "absoluteEnergyConsumption", IN, 0x48, "449A 5225", "1234567"},
        {"energy", "energyImport", IN, 0x48, "449A 5225", "1234.567"},
        {"line", "slaveID", HOLD, 0x14, "4270 0000", "60"},
        {"identity", "serialNumber", HOLD, 0xFC00, "0001 0002", "65538"},
    };
    static const struct reading sdm630[] = {
        {"energyConsumption", "power", IN, 0x34, "C4BB 9000", "-1500.5"},
        {"energyConsumption", "frequency", IN, 0x46, "4248 0000", "50"},
        {"energyConsumption", "absoluteEnergyConsumption", IN, 0x48, "3DCC CCCD", "100"},
        {"phase3", "voltage", IN, 0x04, "4366 3333", "230.2"},
        {"phase2", "powerFactor", IN, 0x20, "BF00 0000", "-0.5"},
        {"phaseEnergy", "l3ReactiveEnergyTotal", IN, 0x17C, "449A 5225", "1234.567"},
        {"settings", "demandPeriod", HOLD, 0x02, "4270 0000", "60"},
    };
    check_readings("eastron-sdm120", sdm120, COUNT(sdm120));
    check_readings("eastron-sdm630", sdm630, COUNT(sdm630));
}

static void pzem_readings(void **state)
{
    (void)state;
    static const struct reading readings[] = {
        {"energyConsumption", "voltage", IN, 0, "0898", "220"},
        {"energyConsumption", "current", IN, 1, "1171 0001", "70.001"},
        {"energyConsumption", "power", IN, 3, "0898 0000", "220"},
        {"energyConsumption", "absoluteEnergyConsumption", IN, 5, "9676 0098", "9999990"},
        {"energyConsumption", "frequency", IN, 7, "01F3", "49.9"},
        {"powerQuality", "powerFactor", IN, 8, "005F", "0.95"},
        {"alarm", "active", IN, 9, "FFFF", "true"},
        {"alarm", "limit", HOLD, 1, "08FC", "2300"},
    };
    check_readings("pzem-016", readings, COUNT(readings));
}

static void sensor_and_relay_readings(void **state)
{
    (void)state;
    static const struct reading sensor[] = {
        {"temperature", "currentTemperature", IN, 1, "FF33", "-20.5"},
        {"relativeHumidity", "relativeHumidity", IN, 2, "0222", "54.6"},
        {"calibration", "humidityOffset", HOLD, 0x104, "FF9C", "-10"},
    };
    static const struct reading relays[] = {
        {"relay1", "state", SDT_COIL, 0, "0001", "true"},
        {"relay8", "state", SDT_COIL, 7, "0000", "false"},
        {"line", "baud", HOLD, 0x2000, "0105", "5"},
        {"identity", "firmwareVersion", HOLD, 0x8000, "012C", "3"},
    };
    check_readings("xy-md02", sensor, COUNT(sensor));
    check_readings("waveshare-relay-8", relays, COUNT(relays));
}

static void nothing_that_erases_or_disconnects_is_writable(void **state)
{
    (void)state;
    static const struct {
        const char *profile;
        enum sdt_table table;
        int address;
    } hazards[] = {
        {"epever-b", SDT_COIL, 0x13},
        {"epever-b", SDT_COIL, 0x14},
        {"eastron-sdm120", HOLD, 0x12},
        {"eastron-sdm120", HOLD, 0x14},
        {"eastron-sdm120", HOLD, 0x1C},
        {"eastron-sdm630", HOLD, 0x12},
        {"eastron-sdm630", HOLD, 0x14},
        {"eastron-sdm630", HOLD, 0x1C},
        {"eastron-sdm630", HOLD, 0xF010},
        {"pzem-016", HOLD, 2},
        {"xy-md02", HOLD, 0x101},
        {"xy-md02", HOLD, 0x102},
        {"waveshare-relay-8", HOLD, 0x2000},
        {"waveshare-relay-8", HOLD, 0x4000},
    };
    for (size_t i = 0; i < COUNT(hazards); i++) {
        struct sdt_profile *profile = shipped_profile(hazards[i].profile);
        for (size_t j = 0; j < profile->point_count; j++) {
            const struct sdt_point *point = &profile->points[j];
            assert_false(point->writable && point->table == hazards[i].table &&
                         point->address == hazards[i].address);
        }
        sdt_profile_unref(profile);
    }
}

static void devices_state_their_rules(void **state)
{
    (void)state;
    struct sdt_profile *solar = shipped_profile("epever-b");
    struct sdt_profile *meter = shipped_profile("eastron-sdm120");

    assert_int_equal(solar->baud, 115200);
    assert_int_equal(solar->rules.write_function, SDT_WRITE_FC16_ONLY);
    assert_int_equal(solar->rules.write_block_count, 2);
    assert_true(solar->rules.write_blocks->first == 0x9003 &&
                solar->rules.write_blocks->last == 0x900E);
    assert_true(point_named(solar, "powerConsumption", "loadSwitch")->writable);
    assert_int_equal(meter->baud, 2400);
    assert_string_equal(meter->format, "8N1");
    assert_true(meter->rules.no_bridging && meter->rules.even_alignment &&
                meter->rules.one_value_a_write);
    assert_true(meter->rules.max_registers == 80 && meter->rules.pause == 100 * USEC_PER_MS);
    sdt_profile_unref(solar);
    sdt_profile_unref(meter);
}

static bool all_checks_pass(const struct sdt_profile *profile, uint16_t fill)
{
    const uint16_t words[4] = {fill, fill, fill, fill};
    for (size_t i = 0; i < profile->identify_count; i++) {
        if (!sdt_identify_passes(&profile->identify[i], words))
            return false;
    }
    return true;
}

static void check_blanks_do_not_fit(const struct sdt_profile *profile)
{
    if (profile->identify_count > 0 &&
        (all_checks_pass(profile, 0) || all_checks_pass(profile, 0xFFFF)))
        fail_msg("%s fits", profile->name);
}

static void a_slave_that_answers_everything_blankly_fits_no_profile(void **state)
{
    (void)state;
    for_each_profile(check_blanks_do_not_fit);
}

static void an_identify_check_passes_up_to_its_bounds(void **state)
{
    (void)state;
    struct sdt_profile *profile = shipped_profile("pzem-016");
    const uint16_t decivolts[] = {799, 800, 2600, 2601};
    for (size_t i = 0; i < COUNT(decivolts); i++)
        assert_int_equal(sdt_identify_passes(profile->identify, &decivolts[i]), i == 1 || i == 2);
    sdt_profile_unref(profile);
}

static void check_remapping(const struct sdt_profile *profile)
{
    for (size_t j = 0; j < profile->module_count; j++) {
        struct diag_list problems = {0};
        struct buf text = {0};
        sdt_flex_nodn_properties(&text, &profile->modules[j], 1);
        struct sdt_profile *copy =
            sdt_profile_remap(profile, &profile->modules[j], buf_text(&text), 1, &problems);
        assert_string_equal(buf_text(&problems.text), "");
        assert_true(sdt_profile_equal(profile, copy));
        assert_memory_equal(&profile->rules, &copy->rules, offsetof(struct sdt_rules, never_read));
        sdt_profile_unref(copy);
        buf_free(&text);
    }
}

static void a_modules_own_nodn_properties_change_nothing(void **state)
{
    (void)state;
    for_each_profile(check_remapping);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(epever_readings),
        cmocka_unit_test(eastron_readings),
        cmocka_unit_test(pzem_readings),
        cmocka_unit_test(sensor_and_relay_readings),
        cmocka_unit_test(nothing_that_erases_or_disconnects_is_writable),
        cmocka_unit_test(devices_state_their_rules),
        cmocka_unit_test(a_slave_that_answers_everything_blankly_fits_no_profile),
        cmocka_unit_test(an_identify_check_passes_up_to_its_bounds),
        cmocka_unit_test(a_modules_own_nodn_properties_change_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
