/* The information model: the part of OPC UA for Devices (DI) that it builds on, and the types of
 * Cavalieri et al., "Towards Integration between OPC UA and OCF". Loop's thread only. */
#ifndef BRIDGE_OCF_MODEL_H
#define BRIDGE_OCF_MODEL_H

#include "base/buf.h"
#include "bridge/space.h"

#define OCF_NAMESPACE "urn:modbus-ipe:ocf"
#define DI_NAMESPACE "http://opcfoundation.org/UA/DI/"

#define OCF_COLLECTION_TYPE "oic.wk.col"

/* The properties of DI's DeviceType. */
enum di_property {
    DI_SERIAL_NUMBER,
    DI_REVISION_COUNTER,
    DI_MANUFACTURER,
    DI_MODEL,
    DI_DEVICE_MANUAL,
    DI_DEVICE_REVISION,
    DI_SOFTWARE_REVISION,
    DI_HARDWARE_REVISION,
    DI_DEVICE_CLASS,
    DI_PROPERTY_COUNT,
};

struct ocf_model {
    struct space *space;
    uint16_t ns, di;
    struct node *device_set, *configurable_type, *group_type;
    struct node *resource_type, *instance_type, *sub_device_type, *device_type;
    struct node *has_resource, *has_sub_device, *contains;
    size_t subtype_count;
};

/* The members that every instance of OCFResourceInstanceType has. */
struct ocf_instance {
    struct node *aspects, *supported_types, *parameters, *identification;
};

void ocf_model_declare(struct ocf_model *model, struct space *space);

/* The subtype for a resource type, which is added when it is first met. NULL if too many were. */
struct node *ocf_model_resource_type(struct ocf_model *model, const char *name);

/* Likewise for a device type. For NULL, or once too many were met, it is the generic one. */
struct node *ocf_model_device_type(struct ocf_model *model, const char *name);

struct node *ocf_model_add_di_property(const struct ocf_model *model, struct node *device,
                                       enum di_property property);

struct ocf_instance ocf_model_add_members(const struct ocf_model *model, struct node *resource);

/* Adds "URI" or "ID" to the ParameterSet and to Identification. */
struct node *ocf_model_add_identifier(const struct ocf_model *model,
                                      const struct ocf_instance *instance, const char *name);

/* Adds an aspect of that subtype, such as Bulb_SwitchBinary, and returns its ParameterSet. */
struct node *ocf_model_add_aspect(const struct ocf_model *model,
                                  const struct ocf_instance *instance, struct node *type);

/* Appends a slash and a name that a device chose, so that the identifier can be no other node's.
 * It gets the mark "%-" if the model uses it too, and if `is_taken` says that a resource does. */
void ocf_model_append_id(struct buf *id, const char *name, size_t length, bool is_taken);

/* A Good reading of a String or a LocalizedText. */
void ocf_set_text(struct node *node, const char *text, bool is_localized, usec_t time);

#endif
