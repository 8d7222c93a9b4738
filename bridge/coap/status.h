/* What an OPC UA client hears of a CoAP request's result. Any thread. */
#ifndef BRIDGE_COAP_STATUS_H
#define BRIDGE_COAP_STATUS_H

#include "bridge/coap/coap.h"

#include <open62541/types.h>

/* `method` is COAP_GET for a read, COAP_PUT for a write and COAP_POST for a call. */
UA_StatusCode coap_status_of(const struct coap_result *result, enum coap_code method);

#endif
