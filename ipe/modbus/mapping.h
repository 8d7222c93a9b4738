/* "mapping": "cse", where a module's nodnProperties on the CSE decides its addresses.
 *
 * A change is only checked when an admin asks for it. It comes into force when the AE finds it on
 * the CSE, so the two cannot disagree; until then the module is neither polled nor written.
 * Main loop only. */
#ifndef IPE_MODBUS_MAPPING_H
#define IPE_MODBUS_MAPPING_H

#include "ipe/modbus/request.h"

/* An UPDATE that has nodnProperties in it. */
void mapping_handle(struct request *request);

/* `text` is what the CSE has been found to hold, or NULL. */
void mapping_follow(struct module *module, const char *text);

/* The CSE has no such module, so the mapping that we have stands. */
void mapping_keep(struct module *module);

#endif
