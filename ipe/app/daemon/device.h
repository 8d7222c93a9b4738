/* A configured device while the daemon runs: its slave on the bus, its rows in the cache, and what
 * we know of its resources on the CSE. The gateway's lock guards every field that changes.
 *
 * A reference keeps a device's memory. Only a claim keeps its slave and profile, which a new
 * mapping replaces; the uplink makes those replacements, so it may read the profile without one. */
#ifndef IPE_APP_DAEMON_DEVICE_H
#define IPE_APP_DAEMON_DEVICE_H

#include "ipe/app/daemon/gateway.h"
#include "ipe/modbus/cache_settings.h"

enum mirror_role {
    MIRROR_DEVICE,
    MIRROR_FAULT,
    MIRROR_MODULE,
    MIRROR_ACTION,
};

enum mirror_state {
    MIRROR_UNCHECKED,
    MIRROR_READY,
    MIRROR_ABSENT,  /* cannot be created until there is a reading for its mandatory attributes */
    MIRROR_REFUSED, /* the CSE will not have it */
};

/* One resource on the CSE: a flexContainer, unless the dialect says otherwise. */
struct mirror {
    enum mirror_role role;
    struct device *device;
    struct module *module; /* of a module or action */
    struct mirror *parent; /* NULL for the device */
    char *target;          /* its path below the AE */
    char *type;            /* the key that wraps its attributes */
    enum mirror_state state;
    usec_t check_at;
    bool doomed;    /* somebody has begun to delete it */
    char *id;       /* its resource ID, once seen */
    char *guard_id; /* of the subscription that brings its requests */
    char *watch_id; /* of the subscription that tells of deletions under it */

    /* Failures in a row that the CSE's own state does not explain. */
    int check_strikes;
    int publish_strikes;

    struct memo *memo; /* the dialect's, or NULL */
};

struct point {
    char *published; /* the JSON value last queued for the CSE; NULL if we cannot tell */
    usec_t published_at;
    usec_t judged_at; /* the last reading that was compared with `published` */
    int writes;       /* under way */
    bool due;         /* goes out with the next publication */
    bool forced;      /* its next reading is published, changed or not */
    bool irremovable; /* the CSE has a value, and cannot remove it */
};

enum mapping_state {
    MAPPING_SETTLED,
    MAPPING_AWAITED, /* the CSE decides it, and has not been heard since it may have changed */
    MAPPING_INVALID,
};

struct module {
    struct device *device;
    const struct sdt_module *model;
    struct mirror *mirror;
    struct mirror *action;

    bool pending;      /* has something to publish */
    bool urgent;       /* the CSE may be wrong, so minInterval does not apply */
    bool withheld;     /* a mandatory point has no value */
    bool heard;        /* the slave has been asked at least once */
    int requests;      /* writes and explicit reads under way */
    usec_t written_at; /* when the last writer was answered */
    usec_t pending_since;
    usec_t published_at;

    usec_t verify_at; /* when to compare the CSE's copy with ours */
    size_t verify_rounds_left;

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

struct device {
    struct device *next;
    int references;
    bool removed;
    usec_t created_at;

    struct gateway *gateway;
    struct bus *bus; /* not valid once removed */
    char *name;
    struct hw_slave_settings settings;
    struct sdt_profile *configured_profile;
    bool mapping_from_cse;
    const struct config_names *writers;
    size_t history;

    struct sdt_profile *profile; /* with the CSE's mapping applied */
    struct hw_slave *slave;      /* NULL while it is off the bus */
    int claims;
    cache_key key;
    usec_t polling_starts; /* at the latest; 0 once it has */
    bool learned_unsaved;

    struct cache_settings cache_settings;

    enum slave_state state;
    int fault_code;
    char fault_text[2 * HW_MESSAGE_SIZE];

    struct point *points;   /* by index in the profile */
    struct module *modules; /* likewise */
    struct mirror *mirrors; /* parents before children; the device's own is first */
    size_t mirror_count;
    struct mirror *fault;

    /* The uplink's alone. */
    char *write_policy_id;
    char *node_id;
};

/* Has one reference, and is on no bus yet. Lock not held: it reads the saved cache settings. */
struct device *device_create(struct bus *bus, const struct config_device *config,
                             const struct config *gateway_config);

/* Lock held. */
struct device *device_ref(struct device *device);
void device_unref(struct device *device);

/* `rearranging` held, lock not. Detaching waits for the bus and for every claim. */
void device_attach(struct device *device);
void device_detach(struct device *device);

/* Lock held, device detached. Takes over the reference to `profile`, which has the same points. */
void device_replace_profile(struct device *device, struct sdt_profile *profile);

/* Lock held. Waits until the module's slave can be used, and claims it; NULL if not by then. */
struct hw_slave *device_claim(struct module *module, usec_t deadline);
void device_release(struct device *device);

/* Lock held. Writes what the bus has learned to the state folder, letting go of the lock meanwhile.
 */
void device_save_learned(struct device *device);

/* Lock held. Has the uplink look at the mirror, or at all of a device's, no later than `when`. */
void device_check_mirror(struct mirror *mirror, usec_t when);
void device_check_mirrors(struct device *device);

/* Lock held. Has the uplink compare the CSE's copy of the module with ours, no later than `when`.
 */
void device_verify_module(struct module *module, usec_t when);

/* Lock held. The mirror at a path below the AE, or NULL. */
struct mirror *device_find_mirror(struct gateway *gateway, const char *target);

/* Lock held. Its containerDefinition. */
const char *device_mirror_definition(const struct mirror *mirror);

static inline struct point *device_point(const struct device *device, const struct sdt_point *model)
{
    return &device->points[model->index];
}

static inline cache_key device_key(const struct device *device, const struct sdt_point *model)
{
    return device->key + (cache_key)model->index;
}

#endif
