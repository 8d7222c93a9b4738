/* The input is an array of a device's replies: /oic/res, and then those of its resources in turn.
 * No reply may make two nodes share an identifier, or a variable show a value of another type, and
 * whatever is shown as writable can be written back. */
#include "bridge/node.h"
#include "bridge/ocf/client.h"

#include <netinet/in.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void ignore(struct ocf_resource *resource)
{
    (void)resource;
}

static void check(const struct ocf_property *property, const struct cbor_item *reply)
{
    for (; property; property = property->next) {
        struct node *node = property->node;

        if (!node)
            abort();
        check(property->members, reply);
        if (node->status != UA_STATUSCODE_GOOD)
            continue;
        if ((node->data_type && node->value.type != node->data_type) ||
            node->is_array == UA_Variant_isScalar(&node->value))
            abort();
        const struct operation write = {.node = node, .values = &node->value, .value_count = 1};
        struct buf body = {0};
        const char *problem = NULL;
        UA_StatusCode status = ocf_properties_encode(&body, &write, reply);

        if (status == UA_STATUSCODE_GOOD)
            cbor_free(cbor_decode(body.data, body.length, &problem));
        if (problem || (status != UA_STATUSCODE_GOOD && status != UA_STATUSCODE_BADOUTOFRANGE))
            abort();
        buf_free(&body);
    }
}

static void play(struct ocf_device *device, const struct cbor_item *replies)
{
    struct ocf_resources *set = &device->resources;
    const struct sockaddr_storage answered = {.ss_family = AF_INET};
    size_t turn = 0;

    (void)ocf_links_other_port(replies, &answered);
    if (ocf_links_parse(replies, &device->links))
        return;
    uint64_t anchor = ocf_links_own_anchor(&device->links, "di");

    ocf_resources_arrange(set, &device->links, anchor, ignore);
    for (const struct cbor_item *reply = replies->next; reply && set->first; reply = reply->next) {
        struct ocf_resource *resource = set->first;

        for (size_t i = turn++ % set->count; i > 0; i--)
            resource = resource->next;
        (void)ocf_identity_read(reply, &device->identity);
        ocf_identity_show_device(device, reply, NULL, 1);
        ocf_identity_show_platform(device, reply, 1);
        struct ocf_update update = ocf_resource_update(resource, reply, turn % 3 == 0, 1);

        if (!update.problem && !update.is_partial && reply->type == CBOR_MAP)
            check(resource->properties, reply);
        if (update.has_new_links)
            ocf_resources_arrange(set, &device->links, anchor, ignore);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct ocf_client client;
    struct ocf_model *model = &client.model;
    const char *problem;
    uint64_t token;

    (void)ocf_probe_parse(data, size, &token);
    struct cbor_item *input = cbor_decode(data, size, &problem);

    if (!model->space)
        ocf_model_declare(model, space_open());
    if (input && input->type == CBOR_ARRAY && input->first) {
        const struct node_spec spec = {.ns = model->ns, .id = "d", .name = "d"};
        struct ocf_device device = {
            .client = &client,
            .name = "d",
            .resources = {.model = model, .device = space_add(model->space, &spec)},
        };

        ocf_identity_add_nodes(&device);
        play(&device, input->first);
        ocf_resources_clear(&device.resources, ignore);
        ocf_links_free(&device.links);
        node_remove(device.resources.device);
    }
    cbor_free(input);
    return 0;
}
