/* The program ipe-bridge: its file, its adapters and its commands. Main thread only. */
#ifndef BRIDGE_APP_APP_H
#define BRIDGE_APP_APP_H

#include "base/command.h"
#include "base/log.h"
#include "bridge/server/server.h"

#define BRIDGE_MAX_ADAPTERS 8
#define BRIDGE_CONFIG_OPTION                                                                       \
    {                                                                                              \
        "config", "FILE", "the bridge file", 'c'                                                   \
    }

/* NULL ends them. */
extern const struct adapter *const bridge_adapters[BRIDGE_MAX_ADAPTERS + 1];

/* A loaded bridge file. */
struct bridge_config {
    struct adapter_file file;
    enum log_level log_level;
    bool has_server;
    struct server_settings server;
    const char **host_names;             /* for the certificate; NULL ends them */
    void *adapters[BRIDGE_MAX_ADAPTERS]; /* each one's `self`; NULL without its section */

    /* What the above points into. */
    cJSON *tree;
    struct diag_list problems;
    struct m2m_config_text *secrets;
};

/* The file of --config. NULL, having printed every error, if there is none or it is bad. */
struct bridge_config *bridge_config_of_call(const struct cmd_call *call, bool with_secrets);
void bridge_config_free(struct bridge_config *config); /* accepts NULL; frees the adapters too */

/* A space with every namespace, and the types of the file's adapters; or, without a file, of all.
 */
struct space *bridge_declare(const struct bridge_config *config);

/* Two bridges cannot share a stateDir, so that is what names one. */
uint64_t bridge_socket_name(const struct bridge_config *config);

extern const struct cmd bridge_cmd_run, bridge_cmd_status, bridge_cmd_certificates,
    bridge_cmd_trust, bridge_cmd_distrust;

#endif
