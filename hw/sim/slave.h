/* A simulated slave: its registers, and the rules by which it serves them. No I/O. */
#ifndef HW_SIM_SLAVE_H
#define HW_SIM_SLAVE_H

#include "hw/sim/fault.h"
#include "hw/sim/lag.h"
#include "hw/sim/solar.h"
#include "sdt/codec.h"

#define SIM_TABLES 4
#define SIM_ADDRESSES (UINT16_MAX + 1)
#define SIM_MAX_COUNTERS 64

struct sim_cell {
    uint16_t value;
    bool readable : 1;
    bool writable : 1;
    bool starts_value : 1;
    bool pinned : 1; /* set by hand, so the device's own behaviour leaves it alone */
};

/* How it answers a read that touches an address that it lacks. */
enum sim_holes {
    SIM_HOLES_EXCEPTION,
    SIM_HOLES_ZERO,
    SIM_HOLES_SILENT,
};

struct sim_slave {
    int id;
    struct sdt_profile *profile;
    struct sdt_rules rules; /* the profile's, until changed */
    enum sim_holes holes;
    bool silent_when_oversized;
    uint16_t
        whole_reads; /* if not 0, it ignores a read unless of so many, from a multiple of that */
    uint16_t lacks;  /* a function that it refuses, or 0 */
    struct sim_lag lag;
    int baud; /* it hears only a port set to this; 0 hears any */
    usec_t turnaround;
    usec_t busy_until; /* the end of its last reply, which may lie ahead */
    struct sim_faults faults;
    const struct sdt_point *counters[SIM_MAX_COUNTERS];
    size_t counter_count;
    struct sim_solar solar;
    struct sim_cell cells[SIM_TABLES][SIM_ADDRESSES]; /* untouched pages cost no memory */
};

/* Takes over the reference to `profile`. NULL for lack of memory. */
struct sim_slave *sim_slave_new(int id, struct sdt_profile *profile);
void sim_slave_free(struct sim_slave *slave);

/* Carries out a request, or sets its exception. A written word above `max` is stored as `max`.
 * False if the slave stays silent. */
bool sim_slave_serve(struct sim_slave *slave, struct sim_exchange *exchange, uint16_t max);

/* The words that sdt_decode takes. */
void sim_slave_load(const struct sim_slave *slave, const struct sdt_point *point, uint16_t *words);

/* As JSON text. False if the registers hold no value. */
bool sim_slave_get(const struct sim_slave *slave, const struct sdt_point *point,
                   char value[SDT_VALUE_SIZE]);

/* These store what a person types, or a number, in the point's own registers. With `pin` they also
 * pin them; without, pinned ones stay. False if the point cannot hold the value. */
bool sim_slave_store_text(struct sim_slave *slave, const struct sdt_point *point, const char *text,
                          bool pin, char reason[SDT_REASON_SIZE]);
bool sim_slave_store_number(struct sim_slave *slave, const struct sdt_point *point, double number,
                            bool pin);

#endif
