/* The only place that names the adapters. */
#include "bridge/app/app.h"

#include "bridge/lwm2m/lwm2m.h"
#include "bridge/ocf/adapter.h"
#include "bridge/onem2m/onem2m.h"

/* Their order gives the namespaces their indexes, which clients store: add new ones at the end. */
const struct adapter *const bridge_adapters[BRIDGE_MAX_ADAPTERS + 1] = {
    &onem2m_adapter, &lwm2m_server_adapter, &lwm2m_client_adapter, &ocf_adapter, NULL,
};

struct space *bridge_declare(const struct bridge_config *config)
{
    struct space *space = space_open();

    for (size_t i = 0; bridge_adapters[i]; i++) {
        const struct adapter *adapter = bridge_adapters[i];

        for (size_t n = 0; n < sizeof adapter->namespaces / sizeof *adapter->namespaces; n++) {
            if (adapter->namespaces[n])
                (void)space_namespace(space, adapter->namespaces[n]);
        }
    }
    for (size_t i = 0; bridge_adapters[i]; i++) {
        if (bridge_adapters[i]->declare && (!config || config->adapters[i]))
            bridge_adapters[i]->declare(config ? config->adapters[i] : NULL, space);
    }
    return space;
}
