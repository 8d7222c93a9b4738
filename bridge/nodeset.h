/* The address space as NodeSet2 XML (OPC 10000-6, annex F). It changes no node. Loop's thread only.
 */
#ifndef BRIDGE_NODESET_H
#define BRIDGE_NODESET_H

#include "base/buf.h"
#include "bridge/space.h"

/* Appends every node, with the values of the standard properties, of texts and of Booleans. It is
 * meant for a space that holds only what the adapters declare. */
void nodeset_print(struct buf *out, struct space *space);

#endif
