/* A configured device while the daemon runs: its slave on the bus, its rows in the cache, and its
 * resources on the CSE. The device registry owns it. Main loop only. */
#ifndef IPE_MODBUS_DEVICE_H
#define IPE_MODBUS_DEVICE_H

#include "ipe/modbus/cache_settings.h"
#include "ipe/modbus/gateway.h"

struct point {
    char *published; /* the JSON value last queued for the CSE; NULL if we cannot tell */
    usec_t published_at;
    usec_t read_at;   /* of the reading in the cache, by the monotonic clock */
    usec_t judged_at; /* the last reading that was compared with `published` */
    int writes;       /* under way */
    bool due;         /* goes out with the next publication */
    bool forced;      /* its next reading is published, changed or not */
    bool irremovable; /* the CSE has a value, and cannot remove it */
    bool was_written; /* lately; see the module's `read_back_until` */
};

enum mapping_state {
    MAPPING_SETTLED,
    MAPPING_AWAITED, /* the CSE decides it, and has not been heard since it may have changed */
    MAPPING_INVALID,
};

struct module {
    struct device *device;
    const struct sdt_module *model;
    struct ae_resource *resource;

    bool pending;       /* has something to publish */
    bool urgent;        /* the CSE may be wrong, so minInterval does not apply */
    bool awaited;       /* by a writer or a reader, so that no backlog holds it up either */
    bool withheld;      /* a mandatory point has no value */
    bool is_unexpected; /* its expect_point has another value */
    bool heard;         /* the slave has been asked at least once */
    bool owes_refresh;  /* once the slave is back on the bus */
    int requests;       /* writes and explicit reads on the bus */
    usec_t pending_since;
    usec_t published_at;
    usec_t read_back_until;  /* the bus may still be repeating the read after a write */
    struct loop_timer timer; /* for what is pending */

    enum mapping_state mapping;
    char *cse_mapping;      /* as last seen there, or NULL */
    char *proposed_mapping; /* accepted by us, not yet seen on the CSE */
    usec_t proposal_ends;   /* 0 if there has been none */
};

enum slave_state {
    SLAVE_UNKNOWN,
    SLAVE_ONLINE,
    SLAVE_OFFLINE,
};

/* What a device is made from. A change of any of it takes a new device. */
struct device_settings {
    const char *name;
    struct hw_slave_settings slave;
    struct sdt_profile *profile;
    bool mapping_from_cse;
    bool cache_on; /* the status that its dataCacheProperties starts with */
};

struct device {
    struct device *next;
    struct gateway *gateway;
    struct bus *bus; /* not valid once it has stopped */
    char *name;
    struct hw_slave_settings settings;
    struct sdt_profile *configured_profile;
    bool mapping_from_cse;

    /* From the configuration in force, which holds the texts. */
    const char *label; /* or NULL */
    struct ae_names writers;

    struct sdt_profile *profile;       /* with the CSE's mapping applied */
    struct sdt_profile *slave_profile; /* the one that the slave was put on the bus with */
    struct hw_slave *slave;            /* NULL while it is off the bus, or on its way off */
    struct hw_slave *leaving_slave;
    struct loop_message slave_removed;
    bool is_stopping;
    bool is_traced;
    struct discovery *discovery; /* NULL unless it is a SunSpec device */
    cache_key key;
    struct cache_settings cache_settings;
    struct loop_timer learned_timer; /* runs while what the bus has learned is unsaved */

    enum slave_state state;
    int fault_code;
    char fault_text[2 * HW_MESSAGE_SIZE];

    struct point *points;   /* by index in the profile */
    struct module *modules; /* likewise */
    struct ae_resource *resource;
    struct ae_resource *fault;
    void *observed; /* the observer's; NULL at first */

    int requests;            /* that have not been answered */
    struct request *waiting; /* those of them that wait for the slave, or for a write */
};

/* Starts polling at once. `learned` and `saved_cache_settings` are the texts of its state files, or
 * NULL. Declare its resources before returning to the loop. */
struct device *device_start(struct bus *bus, const struct device_settings *settings,
                            const char *learned, const char *saved_cache_settings);

/* Takes the slave off the bus. Its last readings are still published. */
void device_stop(struct device *device);
bool device_has_stopped(const struct device *device);
void device_free(struct device *device); /* once it has; withdraws its resources */

struct device *device_find(const struct gateway *gateway, const char *name); /* or NULL */

/* Counts one of its `requests` off, which may let it stop. */
void device_end_request(struct device *device);

void device_set_trace(struct device *device, bool on);

/* Takes over the reference to `profile`, which has the same points at other addresses. The slave is
 * taken off the bus and put back. */
void device_remap(struct device *device, struct sdt_profile *profile);

/* What the bus has learned will soon be written to the state folder. */
void device_note_learned(struct device *device);

/* Writes one of the device's state files (base/state.h), and then calls `saved`, unless NULL. */
void device_save(const struct device *device, const char *kind, const struct buf *text,
                 void (*saved)(void *context), void *context);

static inline struct point *device_point(const struct device *device, const struct sdt_point *model)
{
    return &device->points[model->index];
}

static inline cache_key device_key(const struct device *device, const struct sdt_point *model)
{
    return device->key + (cache_key)model->index;
}

#endif
