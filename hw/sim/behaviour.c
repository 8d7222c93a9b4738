/* The solar controller has a model of its own. Any other device is taken for a mains meter or a
 * room sensor, and each of its measurements is made up from the point's unit. */
#include "hw/sim/behaviour.h"

#include "hw/sim/sunspec.h"
#include "sdt/identify.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define SOLAR_PROFILE "epever-b"
#define CLOCK_PRESET "2025-06-21T12:00:00"
#define POWER_FACTOR 0.96
#define MAINS_VOLTAGE 230
#define CELL_VOLTAGE 3.3
#define BATTERY_CELLS 16

struct quantity {
    const char *unit;
    double mean;
    double swing; /* about the mean */
    double rise;  /* in an hour */
};

/* All swing together, so that power stays close to voltage x current x POWER_FACTOR. */
static const struct quantity quantities[] = {
    {"V", MAINS_VOLTAGE, -1.5, 0},
    {"A", 4, 1, 0},
    {"W", 883, 215, 0},
    {"kW", 0.88, 0.21, 0},
    {"VA", 920, 224, 0},
    {"var", 258, 63, 0},
    {"Hz", 50, 0.04, 0},
    {"Wh", 1234500, 0, 883},
    {"kWh", 1234.5, 0, 0.883},
    {"kvarh", 360, 0, 0.26},
    {"kVAh", 1286, 0, 0.92},
    {"°C", 21.5, 0.8, 0},
    {"degC", 21.5, 0.8, 0},
    {"%", 45, 3, 0},
    {"%RH", 45, 3, 0},
    {"°", 16.3, 0, 0},
    {"deg", 16.3, 0, 0},
};

static bool is_solar(const struct sim_slave *slave)
{
    return strcmp(slave->profile->name, SOLAR_PROFILE) == 0;
}

/* As a fraction of the mains': the library keeps a battery's voltages in these modules. */
static double voltage_ratio(const struct sdt_point *point)
{
    const char *module = point->module->name;

    if (strcmp(module, "cells") == 0)
        return CELL_VOLTAGE / MAINS_VOLTAGE;
    if (strcmp(module, "battery") == 0 || strcmp(module, "batteryStatus") == 0)
        return BATTERY_CELLS * CELL_VOLTAGE / MAINS_VOLTAGE;
    return 1;
}

static void measure(struct sim_slave *slave, const struct sdt_point *point, double time)
{
    double wave = 0.7 * sin(time / 530) + 0.3 * sin(time / 41);

    if (strcasestr(point->name, "powerFactor"))
        sim_slave_store_number(slave, point, POWER_FACTOR, false);
    if (!point->unit || strcasestr(point->name, "export"))
        return;
    for (size_t i = 0; i < sizeof quantities / sizeof quantities[0]; i++) {
        const struct quantity *quantity = &quantities[i];
        double value = quantity->mean + quantity->swing * wave + quantity->rise * time / 3600;

        if (strcmp(quantity->unit, "V") == 0)
            value *= voltage_ratio(point);
        if (strcmp(point->unit, quantity->unit) == 0)
            sim_slave_store_number(slave, point, value, false);
    }
}

void sim_behaviour_update(struct sim_slave *slave, double time)
{
    if (is_solar(slave)) {
        sim_solar_update(slave, time);
        return;
    }
    for (size_t i = 0; i < slave->profile->point_count + slave->profile->hidden_count; i++) {
        const struct sdt_point *point = &slave->profile->points[i];

        if (!point->writable && !point->mask && point->kind != SDT_KIND_BOOLEAN)
            measure(slave, point, time);
    }
}

static void preset(struct sim_slave *slave, const struct sdt_point *point)
{
    char reason[SDT_REASON_SIZE];

    if (point->expected)
        sim_slave_store_text(slave, point, point->expected, false, reason);
    else if (point->type == SDT_STRING)
        sim_slave_store_text(slave, point, "SIM", false, reason);
    else if (point->type == SDT_DATE_TIME)
        sim_slave_store_text(slave, point, point->utc ? CLOCK_PRESET "Z" : CLOCK_PRESET, false,
                             reason);
    else if (strcasecmp(point->name, "slaveID") == 0 || strcasecmp(point->name, "unitID") == 0)
        sim_slave_store_number(slave, point, slave->id, false);
}

/* So that a scan takes the slave for the device that it plays. */
static void satisfy(struct sim_slave *slave, const struct sdt_identify_check *check)
{
    uint16_t words[SDT_MAX_WORDS];

    sim_slave_load(slave, check->point, words);
    if (!sdt_identify_passes(check, words))
        sim_slave_store_number(slave, check->point, check->min > -DBL_MAX ? check->min : check->max,
                               false);
}

void sim_behaviour_start(struct sim_slave *slave, double time)
{
    if (is_solar(slave)) {
        sim_solar_start(slave, time);
        return;
    }
    for (size_t i = 0; i < slave->profile->point_count + slave->profile->hidden_count; i++)
        preset(slave, &slave->profile->points[i]);
    sim_sunspec_start(slave);
    sim_behaviour_update(slave, time);
    for (size_t i = 0; i < slave->profile->identify_count; i++)
        satisfy(slave, &slave->profile->identify[i]);
}
