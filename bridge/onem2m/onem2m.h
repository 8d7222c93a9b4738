/* The adapter that shows a oneM2M CSE's resources, after Cavalieri and Mulè, "Interoperability
 * between OPC UA and oneM2M" (2021). It differs from the paper in these ways:
 * - FlexContainers have three types of their own, and actions are methods.
 * - Only a container's newest contentInstances are objects, since it may hold thousands. It also
 *   has `latest`, because a SCADA tag needs one lasting NodeId.
 * - Notifications feed the monitored items, so the CSE's load does not grow with the clients. A
 *   resource has a subscription only while one is needed.
 * - Labels or browsing pick the resources, since a service has no user to ask.
 * - Only points and `latest` can be written. The other attributes are the CSE's or their owner's.
 * - Identifiers are String and contentSize is UInt32, where the authors' model has LocalizedText
 *   and Byte: identifiers have no language, and contents exceed 255 bytes. */
#ifndef BRIDGE_ONEM2M_ONEM2M_H
#define BRIDGE_ONEM2M_ONEM2M_H

#include "bridge/adapter.h"

#define ONEM2M_NAMESPACE "urn:modbus-ipe:onem2m"

extern const struct adapter onem2m_adapter;

#endif
