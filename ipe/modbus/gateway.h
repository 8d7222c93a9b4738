/* What the procedures of all devices share. It is the main loop's, and so is every function in this
 * folder that does not say otherwise. */
#ifndef IPE_MODBUS_GATEWAY_H
#define IPE_MODBUS_GATEWAY_H

#include "base/worker.h"
#include "cache/cache.h"
#include "hw/bus.h"
#include "ipe/ae/resource.h"

struct device;

/* The rest of a bus's queue is kept for writers. */
#define BUS_MAX_READS (HW_MAX_QUEUED_REQUESTS / 2)

struct bus {
    struct bus *next;
    struct gateway *gateway;
    char *name;
    struct hw_line line;
    struct hw_bus *hw;
    char link_problem[HW_MESSAGE_SIZE]; /* or "" */
    int reads;                          /* explicit ones, waiting for it */
    bool is_stopping;
    bool has_stopped;
    struct loop_message stopped;
};

enum write_outcome {
    WRITE_DONE,
    WRITE_DENIED,  /* not this originator */
    WRITE_INVALID, /* not this point or value */
    WRITE_FAILED,  /* on the bus */
    WRITE_OUTCOME_COUNT,
};

/* Whoever else wants to hear of the devices. It must not change them. */
struct gateway_observer {
    /* Of one module, as the bus took them. */
    void (*readings)(void *context, struct device *device, const struct hw_reading *readings,
                     size_t count);
    void (*state_changed)(void *context, struct device *device); /* to online or offline */
    void (*freeing)(void *context, struct device *device);
    void *context;
};

struct gateway {
    struct loop *loop;
    struct worker *storage;
    struct cache *cache;
    struct ae *ae;
    const char *state_dir;
    const struct gateway_observer *observer; /* or NULL */

    /* From the configuration in force, which holds the names. */
    struct ae_names readers;
    struct ae_names writers;
    struct ae_names admins;
    usec_t heartbeat;

    struct bus *buses;
    struct device *devices;
    uint64_t writes[WRITE_OUTCOME_COUNT];

    /* Takes what the buses' frame trace shows. */
    void (*traced)(void *context, const struct bus *bus, const struct hw_trace *trace);
    void *trace_context;

    /* Started when a bus or a device has come to rest after being told to stop. */
    struct loop_timer on_stopped;

    /* The configuration in force must be applied again; see ipe/modbus/discovery.h. */
    bool has_outdated_device;
};

#endif
