/* Home Assistant's MQTT discovery: one read-only entity for each readable point. No I/O; any
 * thread. */
#ifndef IPE_APP_OUTPUTS_HOME_ASSISTANT_H
#define IPE_APP_OUTPUTS_HOME_ASSISTANT_H

#include "base/buf.h"
#include "sdt/model.h"

struct home_assistant_entity {
    const char *discovery_prefix; /* where Home Assistant listens */
    const char *prefix;           /* of our own topics */
    const char *device;
    const char *device_label; /* or NULL */
    const struct sdt_profile *profile;
    const struct sdt_point *point;
};

/* What the topics of the device's sensors, or of its binary sensors, start with. It needs neither
 * the profile nor the point. */
void home_assistant_print_topic_prefix(struct buf *out, const struct home_assistant_entity *entity,
                                       bool is_binary);

void home_assistant_print_topic(struct buf *out, const struct home_assistant_entity *entity);
void home_assistant_print_config(struct buf *out, const struct home_assistant_entity *entity);

#endif
