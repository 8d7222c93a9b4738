/* Asks who is there: a non-confirmable GET of /oic/res?rt=oic.wk.d, to a host or to OCF's multicast
 * groups. A device answers from a port of its own choosing, which a libcoap session would not
 * hear. Only the answer's address is used. Loop's thread only. */
#ifndef BRIDGE_OCF_PROBE_H
#define BRIDGE_OCF_PROBE_H

#include "base/loop.h"

#include <stddef.h>
#include <sys/socket.h>

typedef void ocf_probe_answered(void *context, uint64_t token, const struct sockaddr_storage *from);

struct ocf_probe;

struct ocf_probe *ocf_probe_open(struct loop *loop, ocf_probe_answered *answered, void *context);
void ocf_probe_close(struct ocf_probe *probe); /* accepts NULL */

uint64_t ocf_probe_token(void); /* a random one */

/* False, with errno, if nothing could be sent. */
bool ocf_probe_host(struct ocf_probe *probe, const struct sockaddr_storage *to, uint64_t token);
bool ocf_probe_groups(struct ocf_probe *probe, const char *interface, uint16_t port,
                      uint64_t token);

/* Whether the datagram is a 2.05 Content with a token of our size. No I/O. */
bool ocf_probe_parse(const uint8_t *datagram, size_t length, uint64_t *token);

#endif
