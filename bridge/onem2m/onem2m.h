/* The adapter that shows a oneM2M CSE's resources, after Cavalieri and Mulè, "Interoperability
 * between OPC UA and oneM2M" (2021). */
#ifndef BRIDGE_ONEM2M_ONEM2M_H
#define BRIDGE_ONEM2M_ONEM2M_H

#include "bridge/adapter.h"

#define ONEM2M_NAMESPACE "urn:modbus-ipe:onem2m"

extern const struct adapter onem2m_adapter;

#endif
