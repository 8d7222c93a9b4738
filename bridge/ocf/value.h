/* Between the CBOR of one property and OPC UA's values. No I/O; any thread. */
#ifndef BRIDGE_OCF_VALUE_H
#define BRIDGE_OCF_VALUE_H

#include "bridge/coap/cbor.h"

#include <open62541/types_generated_handling.h>

enum ocf_form {
    OCF_FORM_NULL,
    OCF_FORM_SCALAR,
    OCF_FORM_ARRAY,  /* of scalars that share a type */
    OCF_FORM_OBJECT, /* a map, or any other array; each member is a property again */
};

struct ocf_shape {
    enum ocf_form form;
    const UA_DataType *type; /* of a scalar, or of an array that is not empty */
};

struct ocf_shape ocf_shape_of(const struct cbor_item *item);

/* Whether a scalar or an array can be shown in that type without loss. */
bool ocf_value_fits(const struct cbor_item *item, const UA_DataType *type);

/* For an item that fits. `type` may be NULL for an empty array. The caller clears the result. */
UA_Variant ocf_value_read(const struct cbor_item *item, const UA_DataType *type);

/* Appends the value. With `as_integer`, whole Doubles go as integers, since devices refuse a
 * number in another encoding than their own. */
UA_StatusCode ocf_value_write(struct buf *out, const UA_Variant *value, bool as_integer);

#endif
