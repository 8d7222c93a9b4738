/* Whatever loads must become object types, and give each value a type. */
#include "bridge/lwm2m/server/server.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct lwm2m_model model = {0};
    struct diag_list problems = {0};
    struct space *space = space_open();

    lwm2m_model_load_text(&model, (const char *)data, size, "fuzz.xml", &problems);
    for (size_t i = 0; i < model.count; i++) {
        const struct lwm2m_object *object = &model.objects[i];
        for (size_t k = 0; k < object->resource_count; k++) {
            const struct lwm2m_resource *resource = &object->resources[k];
            if (lwm2m_object_resource(object, resource->id) != resource ||
                ((resource->is_readable || resource->is_writable) && !resource->type))
                abort();
        }
    }
    lwm2m_declare_types(space, &model);
    space_close(space);
    lwm2m_model_free(&model);
    diag_free(&problems);
    return 0;
}
