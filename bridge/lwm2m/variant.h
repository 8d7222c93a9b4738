/* LwM2M's values as OPC UA's, and back: Table I of Karaagac et al., with the types that it leaves
 * out. Nothing is cut to fit. No I/O; any thread. */
#ifndef BRIDGE_LWM2M_VARIANT_H
#define BRIDGE_LWM2M_VARIANT_H

#include "bridge/lwm2m/value.h"

#include <open62541/types_generated_handling.h>

/* The widest type that fits; NULL for LWM2M_NONE. A link is a String such as "3303:0". */
const UA_DataType *lwm2m_type_to_ua(enum lwm2m_type type);

/* LWM2M_NONE for a type that LwM2M cannot carry. */
enum lwm2m_type lwm2m_type_from_ua(const UA_DataType *type);

/* Adds a scalar as one record at `path`, or an array's elements below it, cast to `type` unless
 * that is LWM2M_NONE. A DateTime loses its fraction of a second. It adds nothing unless it returns
 * Good: BadOutOfRange is for a value that does not fit, and BadTypeMismatch for its type. */
UA_StatusCode lwm2m_records_add_variant(struct lwm2m_records *records, struct lwm2m_path path,
                                        const UA_Variant *variant, enum lwm2m_type type);

/* Makes a variant, which the caller clears, of one resource's records. They must have been cast.
 * False if a value does not fit. */
bool lwm2m_records_to_variant(const struct lwm2m_record *records, size_t count,
                              const UA_DataType *type, bool is_array, UA_Variant *variant);

/* Reads the arguments of an Execute, "0='2.5',1='fast'", into empty variants, which the caller
 * clears either way. False unless each is there once, and fits its type. */
bool lwm2m_arguments_parse(const char *text, size_t length, const UA_DataType *const *types,
                           size_t wanted, UA_Variant *values);

#endif
