/* Home Assistant's MQTT discovery: one read-only entity for each readable point. No I/O; any
 * thread. */
#ifndef IPE_APP_OUTPUTS_DISCOVERY_H
#define IPE_APP_OUTPUTS_DISCOVERY_H

#include "base/buf.h"
#include "sdt/model.h"

struct discovery_entity {
    const char *discovery_prefix; /* where Home Assistant listens */
    const char *prefix;           /* of our own topics */
    const char *device;
    const char *device_label; /* or NULL */
    const struct sdt_profile *profile;
    const struct sdt_point *point;
};

void discovery_print_topic(struct buf *out, const struct discovery_entity *entity);
void discovery_print_config(struct buf *out, const struct discovery_entity *entity);

#endif
