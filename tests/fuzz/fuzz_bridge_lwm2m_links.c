/* Whatever parses must be ordered, and have each path once. */
#include "bridge/lwm2m/links.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct lwm2m_links links;

    if (lwm2m_links_parse((const char *)data, size, "", &links) && links.count > 0)
        abort();
    for (size_t i = 0; i < links.count; i++)
        if (!lwm2m_links_have(&links, &links.items[i].path) ||
            (i > 0 && lwm2m_path_compare(&links.items[i - 1].path, &links.items[i].path) >= 0))
            abort();
    lwm2m_links_free(&links);
    return 0;
}
