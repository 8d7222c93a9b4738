/* Compares a module on the CSE with what we last published, and has the slave read again if they
 * differ. ACME commits a writer's UPDATE by storing the whole resource as it was when we
 * answered, which can undo a reading of ours. See state.h. */
#ifndef IPE_AE_VERIFY_H
#define IPE_AE_VERIFY_H

#include "ipe/app/daemon/device.h"

struct uplink;

/* Any thread, lock held. Plans comparisons for the time in which the CSE may commit the write. */
void verify_after_write(struct module *module);

/* The comparison that is due. The device must be referenced. */
bool verify_module(struct uplink *uplink, struct module *module);

/* Likewise for attributes just retrieved. Lets go of the lock if they bring a new mapping. */
void verify_compare(struct module *module, const cJSON *found);

#endif
