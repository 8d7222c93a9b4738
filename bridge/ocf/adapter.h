/* OCF devices in the address space: the bridge file's section "ocf". See docs/ocf.md. */
#ifndef BRIDGE_OCF_ADAPTER_H
#define BRIDGE_OCF_ADAPTER_H

#include "bridge/adapter.h"

extern const struct adapter ocf_adapter;

#endif
