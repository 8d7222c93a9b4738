#include "hw/sim/solar.h"

#include "hw/sim/slave.h"

#include <math.h>
#include <time.h>

#define HOUR 3600.0
#define DAY (24 * HOUR)
#define STEP 60.0
#define ARRAY_WATTS 300.0
#define LOAD_AMPERES 2.5
#define BATTERY_AMPERE_HOURS 200
#define EFFICIENCY 0.96
#define CUT_OFF_CHARGE 0.1

#define COIL_CHARGER 0
#define COIL_LOAD 2
#define CLOCK 0x9013

struct reading {
    double sun; /* from 0 to 1 */
    double array_volts;
    double battery_volts;
    double charge_amperes;
    double load_amperes;
};

struct preset {
    enum sdt_table table;
    uint16_t first;
    uint16_t count;
    uint16_t words[12];
};

static const struct preset presets[] = {
    {SDT_COIL, 0, 4, {1, 1, 1, 1}},
    /* Ratings */
    {SDT_INPUT_REGISTER, 0x3000, 9, {10000, 3000, 39000, 0, 1200, 3000, 39000, 0, 2}},
    {SDT_INPUT_REGISTER, 0x300D, 4, {1200, 3000, 36000, 0}},
    {SDT_INPUT_REGISTER, 0x311D, 1, {1200}},
    /* Today's extremes of the array's and the battery's voltage */
    {SDT_INPUT_REGISTER, 0x3300, 4, {3850, 0, 1420, 1200}},
    /* The battery and its voltage thresholds */
    {SDT_HOLDING_REGISTER, 0x9000, 3, {0, BATTERY_AMPERE_HOURS, 300}},
    {SDT_HOLDING_REGISTER, 0x9003, 6, {1600, 1500, 1500, 1460, 1440, 1380}},
    {SDT_HOLDING_REGISTER, 0x9009, 6, {1320, 1260, 1220, 1200, 1110, 1060}},
    /* Equalizing, temperature limits, dusk and dawn */
    {SDT_HOLDING_REGISTER, 0x9016, 7, {30, 6500, (uint16_t)-4000, 8500, 7500, 8500, 7500}},
    {SDT_HOLDING_REGISTER, 0x901E, 4, {500, 10, 600, 10}},
    /* Load timers */
    {SDT_HOLDING_REGISTER, 0x903E, 2, {0x0100, 0x0100}},
    {SDT_HOLDING_REGISTER, 0x9042, 12, {0, 0, 19, 0, 0, 6, 0, 0, 19, 0, 0, 6}},
    {SDT_HOLDING_REGISTER, 0x9063, 5, {60, 0, 0x0C00, 0, 1}},
    {SDT_HOLDING_REGISTER, 0x906A, 5, {1, 120, 120, 30, 100}},
};

static void put(struct sim_slave *slave, enum sdt_table table, int address, uint16_t value)
{
    struct sim_cell *cell = &slave->cells[table][address];

    if (!cell->pinned)
        cell->value = value;
}

static void put_hundredths(struct sim_slave *slave, int address, double value)
{
    put(slave, SDT_INPUT_REGISTER, address, (uint16_t)lround(value * 100));
}

static void put_long_hundredths(struct sim_slave *slave, int address, double value)
{
    uint32_t raw = (uint32_t)llround(value * 100);

    put(slave, SDT_INPUT_REGISTER, address, (uint16_t)raw);
    put(slave, SDT_INPUT_REGISTER, address + 1, raw >> 16);
}

static void put_circuit(struct sim_slave *slave, int address, double volts, double amperes)
{
    put_hundredths(slave, address, volts);
    put_hundredths(slave, address + 1, amperes);
    put_long_hundredths(slave, address + 2, volts * amperes);
}

/* Today, this month, this year and in all. */
static void put_energy(struct sim_slave *slave, int address, double today, double since_start)
{
    put_long_hundredths(slave, address, today);
    put_long_hundredths(slave, address + 2, since_start + 12);
    put_long_hundredths(slave, address + 4, since_start + 140);
    put_long_hundredths(slave, address + 6, since_start + 730);
}

static struct reading take_reading(const struct sim_slave *slave)
{
    const struct sim_solar *solar = &slave->solar;
    const struct sim_cell *coils = slave->cells[SDT_COIL];
    double elevation = sin(2 * M_PI * (solar->time - 6 * HOUR) / DAY);
    double clouds = 0.85 + 0.1 * sin(solar->time / 410) + 0.05 * sin(solar->time / 67);
    struct reading now = {.sun = fmax(elevation, 0) * clouds};

    if (now.sun > 0)
        now.array_volts = 33 + 5 * now.sun;
    if (coils[COIL_LOAD].value && solar->charge > CUT_OFF_CHARGE)
        now.load_amperes = LOAD_AMPERES;
    if (coils[COIL_CHARGER].value) {
        double accepted = now.load_amperes + 150 * (1 - solar->charge); /* less as it fills */

        now.charge_amperes = fmin(ARRAY_WATTS * now.sun * EFFICIENCY / 13.5, accepted);
    }
    now.battery_volts = 11.9 + 1.2 * solar->charge + 0.04 * (now.charge_amperes - now.load_amperes);
    return now;
}

static void advance(struct sim_slave *slave, double until)
{
    struct sim_solar *solar = &slave->solar;
    struct reading now = take_reading(slave);
    double hours = (until - solar->time) / HOUR;
    double generated = now.battery_volts * now.charge_amperes * hours / 1000;
    double used = now.battery_volts * now.load_amperes * hours / 1000;

    if (floor(until / DAY) > floor(solar->time / DAY))
        solar->generated_kwh_today = solar->used_kwh_today = 0;
    solar->charge += (now.charge_amperes - now.load_amperes) * hours / BATTERY_AMPERE_HOURS;
    solar->generated_kwh_today += generated;
    solar->generated_kwh += generated;
    solar->used_kwh_today += used;
    solar->used_kwh += used;
    solar->time = until;
}

static void show(struct sim_slave *slave)
{
    const struct sim_solar *solar = &slave->solar;
    struct reading now = take_reading(slave);
    double array_watts = now.battery_volts * now.charge_amperes / EFFICIENCY;
    double air = 18 + 6 * sin(2 * M_PI * (solar->time - 9 * HOUR) / DAY);
    int stage = now.charge_amperes <= 0 ? 0 : solar->charge > 0.97 ? 1 : 2; /* none, float, boost */

    put_circuit(slave, 0x3100, now.array_volts, now.sun > 0 ? array_watts / now.array_volts : 0);
    put_circuit(slave, 0x3104, now.battery_volts, now.charge_amperes);
    put_circuit(slave, 0x310C, now.load_amperes > 0 ? now.battery_volts : 0, now.load_amperes);
    put_hundredths(slave, 0x3110, air + 1);
    put_hundredths(slave, 0x3111, air + 3 + 0.3 * now.charge_amperes);
    put_hundredths(slave, 0x3112, air + 3 + 0.6 * now.charge_amperes);
    put(slave, SDT_INPUT_REGISTER, 0x311A, (uint16_t)lround(100 * solar->charge));
    put_hundredths(slave, 0x311B, air + 1);
    put(slave, SDT_INPUT_REGISTER, 0x3201, 1 | stage << 2);
    put(slave, SDT_INPUT_REGISTER, 0x3202, now.load_amperes > 0);
    put_energy(slave, 0x3304, solar->used_kwh_today, solar->used_kwh);
    put_energy(slave, 0x330C, solar->generated_kwh_today, solar->generated_kwh + 3);
    put_long_hundredths(slave, 0x3314, (solar->generated_kwh + 733) / 1000); /* tonnes of CO2 */
    put_hundredths(slave, 0x331A, now.battery_volts);
    put_long_hundredths(slave, 0x331B, now.charge_amperes - now.load_amperes);
    put_hundredths(slave, 0x331D, air + 1);
    put_hundredths(slave, 0x331E, air);
    put(slave, SDT_DISCRETE_INPUT, 0x200C, now.sun <= 0);
}

/* The controller's clock does not run, so that what a master writes there reads back the same. */
static void set_clock(struct sim_slave *slave, double time_of_day)
{
    int seconds = (int)time_of_day;
    time_t now = time(NULL);
    struct tm date;

    gmtime_r(&now, &date);
    put(slave, SDT_HOLDING_REGISTER, CLOCK, seconds / 60 % 60 << 8 | seconds % 60);
    put(slave, SDT_HOLDING_REGISTER, CLOCK + 1, date.tm_mday << 8 | seconds / 3600);
    put(slave, SDT_HOLDING_REGISTER, CLOCK + 2, date.tm_year % 100 << 8 | (date.tm_mon + 1));
}

void sim_solar_start(struct sim_slave *slave, double time)
{
    for (size_t i = 0; i < sizeof presets / sizeof presets[0]; i++) {
        for (int word = 0; word < presets[i].count; word++)
            put(slave, presets[i].table, presets[i].first + word, presets[i].words[word]);
    }
    set_clock(slave, time);
    slave->solar = (struct sim_solar){.charge = 0.55};
    sim_solar_update(slave, time);
}

void sim_solar_update(struct sim_slave *slave, double time)
{
    while (slave->solar.time < time)
        advance(slave, fmin(slave->solar.time + STEP, time));
    show(slave);
}
