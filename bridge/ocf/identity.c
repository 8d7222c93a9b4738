/* Who a device is: /oic/d and /oic/p, as the properties of its node. */
#include "bridge/ocf/client.h"

#include "base/text.h"

#include <string.h>

#define NO_REVISION_COUNTER (-1)

/* /oic/p's key counts if the device has it, and else /oic/d's. */
static const struct {
    const char *platform, *device;
} sources[DI_PROPERTY_COUNT] = {
    [DI_SERIAL_NUMBER] = {"mnsel", "piid"},  [DI_MANUFACTURER] = {"mnmn", "dmn"},
    [DI_MODEL] = {"mnmo", "dmno"},           [DI_DEVICE_MANUAL] = {"mnsl", NULL},
    [DI_DEVICE_REVISION] = {"mnpv", NULL},   [DI_SOFTWARE_REVISION] = {"mnfv", "sv"},
    [DI_HARDWARE_REVISION] = {"mnhw", NULL},
};

/* What DI has no property for. */
static const char *const description_keys[] = {"di", "piid", "icv", "dmv"};
#define DESCRIPTION_COUNT (sizeof description_keys / sizeof *description_keys)

static void copy_member(char copy[OCF_IDENTITY_SIZE], const struct cbor_item *map, const char *key)
{
    const char *text = ocf_text_member(map, key);
    size_t length = text ? strnlen(text, OCF_IDENTITY_SIZE - 1) : 0;

    while (length > 0 && !text_is_utf8(text, length))
        length--;
    memset(copy, 0, OCF_IDENTITY_SIZE);
    if (length > 0)
        memcpy(copy, text, length);
}

bool ocf_identity_read(const struct cbor_item *reply, struct ocf_identity *identity)
{
    copy_member(identity->di, reply, "di");
    copy_member(identity->piid, reply, "piid");
    copy_member(identity->n, reply, "n");
    return identity->di[0] != '\0';
}

bool ocf_identity_same(const struct ocf_identity *a, const struct ocf_identity *b)
{
    return (a->di[0] && strcmp(a->di, b->di) == 0) || (a->piid[0] && strcmp(a->piid, b->piid) == 0);
}

void ocf_identity_add_nodes(struct ocf_device *device)
{
    const struct ocf_model *model = &device->client->model;
    struct node *node = device->resources.device;
    UA_Int32 counter = NO_REVISION_COUNTER;
    UA_Variant value;

    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++)
        device->di_properties[i] = ocf_model_add_di_property(model, node, i);
    UA_Variant_setScalar(&value, &counter, &UA_TYPES[UA_TYPES_INT32]);
    node_set_value(device->di_properties[DI_REVISION_COUNTER], &value, UA_STATUSCODE_GOOD,
                   clock_wall());

    /* No resource can have these identifiers, since nothing below /oic/d is shown. */
    for (size_t i = 0; i < DESCRIPTION_COUNT; i++) {
        struct buf id = {0};

        buf_printf(&id, "%s%s/%s", device->name, OCF_DEVICE_HREF, description_keys[i]);
        device->description[i] =
            space_add(model->space, &(struct node_spec){.kind = NODE_PROPERTY,
                                                        .parent = node,
                                                        .id = buf_text(&id),
                                                        .name = description_keys[i],
                                                        .data_type = &UA_TYPES[UA_TYPES_STRING]});
        buf_free(&id);
    }
    device->from_platform = device->from_device = 0;
}

/* A text, or the first of a list of localized ones. */
static const char *text_of(const struct cbor_item *map, const char *key)
{
    const struct cbor_item *list = key ? cbor_member(map, key) : NULL;

    if (list && list->type == CBOR_ARRAY)
        return ocf_text_member(list->first, "value");
    return list ? ocf_text_member(map, key) : NULL;
}

/* DI asks for an empty text where a device gives none. */
static void show(struct ocf_device *device, enum di_property property, const char *text,
                 usec_t time)
{
    ocf_set_text(device->di_properties[property], text ? text : "",
                 property == DI_MANUFACTURER || property == DI_MODEL, time);
}

void ocf_identity_show_device(struct ocf_device *device, const struct cbor_item *reply,
                              const char *device_type, usec_t time)
{
    const char *name = ocf_text_member(reply, "n");

    node_set_label(device->resources.device, name && *name ? name : NULL);
    show(device, DI_DEVICE_CLASS, device_type, time);
    node_set_status(device->di_properties[DI_REVISION_COUNTER], UA_STATUSCODE_GOOD);
    device->from_device = 0;
    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++) {
        const char *text = text_of(reply, sources[i].device);

        device->from_device |= text ? 1U << i : 0;
        if (text && !(device->from_platform & 1U << i))
            show(device, i, text, time);
    }
    for (size_t i = 0; i < DESCRIPTION_COUNT; i++) {
        const char *text = ocf_text_member(reply, description_keys[i]);

        ocf_set_text(device->description[i], text ? text : "", false, time);
    }
}

void ocf_identity_show_platform(struct ocf_device *device, const struct cbor_item *reply,
                                usec_t time)
{
    device->from_platform = 0;
    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++) {
        const char *text = text_of(reply, sources[i].platform);

        device->from_platform |= text ? 1U << i : 0;
        if (text || (sources[i].platform && !(device->from_device & 1U << i)))
            show(device, i, text, time);
    }
}

void ocf_identity_lose_platform(struct ocf_device *device, UA_StatusCode status)
{
    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++) {
        if (sources[i].platform && (device->from_platform | ~device->from_device) & 1U << i)
            node_set_status(device->di_properties[i], status);
    }
    device->from_platform = 0;
}

void ocf_identity_set_status(struct ocf_device *device, UA_StatusCode status)
{
    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++)
        node_set_status(device->di_properties[i], status);
    for (size_t i = 0; i < DESCRIPTION_COUNT; i++)
        node_set_status(device->description[i], status);
    device->from_platform = 0;
}
