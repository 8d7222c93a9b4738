/* Keeps one mirror's resource in place, through the dialect's layout. See state.h. */
#ifndef IPE_AE_MIRROR_H
#define IPE_AE_MIRROR_H

#include "ipe/ae/state.h"

/* The path of a device's node. The caller frees it. */
char *mirror_node_path(const struct uplink *uplink, const char *device);

/* Leaves the mirror ready, absent or refused, after its parents. False only if the CSE is in no
 * state to tell. The device must be referenced. */
bool mirror_check(struct uplink *uplink, struct mirror *mirror);

/* Creates an absent module with its first reading, and has it checked. */
bool mirror_create(struct uplink *uplink, struct mirror *mirror, const cJSON *reading);

/* Adds the likely remedy to a failure to create or update a flexContainer. */
void mirror_advise(struct uplink *uplink);

/* These are for the layouts. */

/* Subscribes to the deletion of the resource and of its children. */
bool mirror_watch(struct uplink *uplink, struct mirror *mirror);

/* For when the CSE may hold values that are not the slave's, or none. */
void mirror_publish_afresh(struct mirror *mirror);

/* Takes over attributes from a response, or NULL, and gives them in our own form. */
cJSON *mirror_received(struct mirror *mirror, cJSON *found, bool is_ours);

#endif
