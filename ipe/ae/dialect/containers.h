/* The layout for a CSE that cannot be extended: a container for each device and module, with each
 * reading a contentInstance, and under the device one container of commands and one of results. */
#ifndef IPE_AE_DIALECT_CONTAINERS_H
#define IPE_AE_DIALECT_CONTAINERS_H

#include "ipe/ae/dialect/dialect.h"

#define CONTAINERS_COMMANDS "commands.ipe"

/* What is published to a device itself goes among its results. */
extern const struct layout containers_layout;

/* Gives a device's resource its commands, results and subscriptions. See ipe/ae/state.h. */
bool containers_ensure_commands(struct uplink *uplink, struct mirror *mirror);

/* A contentInstance's `con`, be it JSON or JSON text; or NULL. The caller deletes it. */
cJSON *containers_content(const cJSON *instance);

#endif
