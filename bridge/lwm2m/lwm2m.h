/* LwM2M, in both directions. docs/lwm2m.md is the manual. */
#ifndef BRIDGE_LWM2M_LWM2M_H
#define BRIDGE_LWM2M_LWM2M_H

#include "base/command.h"
#include "bridge/adapter.h"

/* server/: an LwM2M server, whose devices appear in the OPC UA server. */
extern const struct adapter lwm2m_server_adapter;

/* client/: OPC UA servers, each of which appears as an LwM2M client. */
extern const struct adapter lwm2m_client_adapter;
extern const struct cmd lwm2m_browse_command;

#endif
