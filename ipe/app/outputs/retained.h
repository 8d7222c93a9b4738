/* Remembers, in the state folder, which topics the broker retains for us, so that those of a device
 * or point that is gone can be cleared even after a restart. Main loop only. */
#ifndef IPE_APP_OUTPUTS_RETAINED_H
#define IPE_APP_OUTPUTS_RETAINED_H

#include "ipe/modbus/gateway.h"

#include <cjson/cJSON.h>

struct retained_job;

/* Set the first four, which must outlive it, and zero the rest. */
struct retained {
    const struct gateway *gateway;
    const char *url;
    void (*found)(void *context); /* there are obsolete topics */
    void *context;

    cJSON *current;
    cJSON *obsolete;
    struct retained_job *job;
};

/* Takes over two lists: the topics that are in use from now on, and prefixes. A remembered topic
 * that starts with one of those counts as in use too. */
void retained_set(struct retained *retained, cJSON *topics, cJSON *kept_prefixes);

/* A topic that is to be cleared, or NULL; and the news that it has been. */
const char *retained_obsolete(const struct retained *retained);
void retained_cleared(struct retained *retained);

void retained_free(struct retained *retained);

#endif
