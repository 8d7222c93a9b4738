/* The gateway file, validated, with its defaults filled in and its paths made absolute.
 * A loaded configuration never changes, so any thread may read it. */
#ifndef IPE_APP_CONFIG_CONFIG_H
#define IPE_APP_CONFIG_CONFIG_H

#include "base/diag.h"
#include "base/log.h"
#include "hw/line.h"
#include "ipe/onem2m/client.h"
#include "sdt/profile.h"
#include "sdt/sunspec.h"

#define CONFIG_DEFAULT_BAUD 9600
#define CONFIG_DEFAULT_TIMEOUT (500 * USEC_PER_MS)
#define CONFIG_DEFAULT_TURNAROUND (10 * USEC_PER_MS)

#define CONFIG_WARNING "warning: " /* follows the place, in each line of a config's `warnings` */

/* How much of the standard the CSE speaks, and with which quirks. */
enum config_dialect {
    CONFIG_DIALECT_STANDARD,
    CONFIG_DIALECT_CONTAINERS,
    CONFIG_DIALECT_OM2M,
    CONFIG_DIALECT_TINYIOT,
    CONFIG_DIALECT_MOBIUS,
    CONFIG_DIALECT_MOBIUS4,
};

enum config_write_mode {
    CONFIG_WRITES_BLOCKING, /* only with CONFIG_DIALECT_STANDARD */
    CONFIG_WRITES_NOTIFIED,
};

/* The gateway file's words for these, by enum value. NULL ends each list. */
extern const char *const config_dialect_names[];
extern const char *const config_write_mode_names[];

struct config_names {
    const char **names;
    size_t count;
};

struct config_device {
    const char *name;
    const char *label; /* or NULL */
    struct hw_slave_settings slave;
    struct sdt_profile *profile; /* devices that name one file share it */
    /* NULL unless its profile is "sunspec", which has no modules as it is loaded. */
    const struct sunspec_options *sunspec;
    struct config_names writers; /* its own access.write if it has one, else the gateway's */
    size_t history;              /* instances kept of each module; 0 for none */
    bool is_recorded;            /* in the gateway's own history */
};

struct config_bus {
    const char *name;
    struct hw_line line;
    struct config_device *devices;
    size_t device_count;
};

#define CONFIG_STATUS_TOPIC "status" /* below the prefix, beside the devices' names */

struct config_mqtt_output {
    const char *url; /* NULL if it is off */
    struct m2m_security security;
    const char *prefix;
    const char *discovery_prefix; /* NULL without homeAssistant */
};

struct config_history {
    bool is_on; /* at least one device is recorded */
    usec_t keep;
    usec_t flush;
    int64_t max_bytes;
};

struct config_outputs {
    bool metrics;
    struct config_mqtt_output mqtt;
    struct config_history history;
};

struct config {
    const char *path;
    const char *ae_name;
    struct m2m_settings cse; /* url is NULL without a cse section */
    usec_t ae_heartbeat;
    enum config_dialect dialect;
    enum config_write_mode write_mode;

    struct config_names readers;
    struct config_names writers;
    struct config_names admins;

    const char *state_dir;
    enum log_level log_level;
    bool mapping_from_cse;
    bool cache_on; /* the status that a device's dataCacheProperties starts with */
    usec_t heartbeat;
    usec_t write_deadline; /* from the CSE's notification to the start of the write's last frame */
    size_t outbox_limit;
    usec_t outbox_max_lag;
    bool latest_first; /* outbox.catchUp */
    struct config_outputs outputs;

    struct config_bus *buses;
    size_t bus_count;

    struct diag_list warnings; /* of what is odd, but works */
};

/* NULL, with every error of the file and its profiles in `problems`, unless it is sound. */
struct config *config_load(const char *path, struct diag_list *problems);

/* Likewise, but leaves keys, certificates and passwords unread, for the commands that do not talk
 * to the CSE: their user need not have the right to read those. */
struct config *config_load_without_secrets(const char *path, struct diag_list *problems);

size_t config_device_count(const struct config *config); /* on all buses */
struct config_device *config_find_device(const struct config *config,
                                         const char *name); /* or NULL */
bool config_has_outputs(const struct config *config);

/* For a SunSpec device. It takes over the reference to `profile`. */
void config_replace_profile(struct config *config, const struct config_device *device,
                            struct sdt_profile *profile);

void config_free(struct config *config); /* accepts NULL */

#endif
