/* Between oneM2M's JSON and statuses, and OPC UA's. No I/O; any thread. */
#ifndef BRIDGE_ONEM2M_VALUES_H
#define BRIDGE_ONEM2M_VALUES_H

#include "base/json.h"
#include "bridge/space.h"
#include "ipe/onem2m/primitive.h"

/* The type that shows a value of which nothing else is known. A list or object is shown as text. */
const UA_DataType *values_infer_type(const cJSON *json);

/* `json` comes from base/json.h, or is NULL. A NULL `type` is inferred, and only a list of strings
 * can be an array. Nothing is rounded or cut to fit: the status says why `value` stays empty. */
UA_StatusCode values_from_json(const cJSON *json, const UA_DataType *type, bool is_array,
                               UA_Variant *value);

/* Appends a boolean, number or string, or else nothing. */
UA_StatusCode values_to_json(const UA_Variant *value, struct buf *out);

/* 0 unless the attribute is a timestamp. */
usec_t values_time(const cJSON *attributes, const char *key);

UA_StatusCode values_status(const struct m2m_response *response);

#endif
