/* Writing through the ordinary notifications of a flexContainer. The CSE has stored the writer's
 * values before we hear of them, so after a failure we put the true ones back. These make up a
 * `struct exchange`. */
#ifndef IPE_AE_DIALECT_NOTIFIED_H
#define IPE_AE_DIALECT_NOTIFIED_H

#include "ipe/app/daemon/device.h"

int notified_answer(struct mirror *mirror, const struct m2m_notification *notification);
void notified_outgoing(struct mirror *mirror, struct buf *members);
cJSON *notified_incoming(struct mirror *mirror, cJSON *found, bool is_ours);

#endif
