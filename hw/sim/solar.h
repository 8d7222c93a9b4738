/* A day of an EPEVER charge controller with a 300 W array, a 12 V battery and a switched load. */
#ifndef HW_SIM_SOLAR_H
#define HW_SIM_SOLAR_H

struct sim_slave;

struct sim_solar {
    double time;   /* the moment that the other fields describe */
    double charge; /* of the battery, from 0 to 1 */
    double generated_kwh_today;
    double used_kwh_today;
    double generated_kwh;
    double used_kwh;
};

/* Times are in seconds from a midnight. */
void sim_solar_start(struct sim_slave *slave, double time);
void sim_solar_update(struct sim_slave *slave, double time);

#endif
