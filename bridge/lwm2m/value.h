/* LwM2M's values, and lists of them by path. No I/O; any thread.
 *
 * Most formats do not tell a value's type, or not all of it. So decoding gives what the wire says,
 * and lwm2m_value_cast then makes it the type that the object's description names. */
#ifndef BRIDGE_LWM2M_VALUE_H
#define BRIDGE_LWM2M_VALUE_H

#include "base/buf.h"
#include "bridge/lwm2m/path.h"

enum lwm2m_type {
    LWM2M_NONE, /* no value; in a record of a resource, a multiple resource with no instances */
    LWM2M_STRING,
    LWM2M_INTEGER,
    LWM2M_UNSIGNED,
    LWM2M_FLOAT,
    LWM2M_BOOLEAN,
    LWM2M_OPAQUE,
    LWM2M_TIME, /* in `integer`: seconds since 1970 */
    LWM2M_LINK,

    /* Not yet cast. */
    LWM2M_RAW_TLV,
    LWM2M_RAW_TEXT,
};

struct lwm2m_value {
    enum lwm2m_type type;
    union {
        int64_t integer;
        uint64_t natural;
        double real;
        bool boolean;
        struct {
            uint16_t object, instance;
        } link;
    };
    char *bytes; /* owned, with a NUL after them; NULL unless a string, opaque or raw */
    size_t length;
};

struct lwm2m_record {
    struct lwm2m_path path;
    struct lwm2m_value value;
    double time; /* SenML's, in seconds: since 1970 from 2^28 on, else from now */
};

/* Zero-initialise it. */
struct lwm2m_records {
    struct lwm2m_record *items;
    size_t count, capacity;
};

/* As object descriptions spell it: "Unsigned Integer". */
const char *lwm2m_type_name(enum lwm2m_type type);

struct lwm2m_value lwm2m_value_of_bytes(enum lwm2m_type type, const void *bytes, size_t length);
struct lwm2m_value lwm2m_value_copy(const struct lwm2m_value *value);
void lwm2m_value_free(struct lwm2m_value *value);
bool lwm2m_value_same(const struct lwm2m_value *a, const struct lwm2m_value *b);

/* False, leaving the value as it was, unless that type holds it exactly. LWM2M_NONE stands for
 * an unknown type: raw TLV then becomes opaque, and raw text a string. */
bool lwm2m_value_cast(struct lwm2m_value *value, enum lwm2m_type type);

/* Reads a decimal number as the first of integer, unsigned and float that holds it. */
bool lwm2m_value_parse_number(const char *text, struct lwm2m_value *value);

/* Appends it as the plain text format has it. False for a float that is not finite. */
bool lwm2m_value_print(struct buf *out, const struct lwm2m_value *value);

/* Base64. Either alphabet is read, with or without padding; the URL's is written without. */
void lwm2m_base64_put(struct buf *out, const void *bytes, size_t length, bool for_url);
bool lwm2m_base64_parse(const char *text, size_t length, struct lwm2m_value *opaque);

/* Takes the value over. */
struct lwm2m_record *lwm2m_records_add(struct lwm2m_records *records, struct lwm2m_path path,
                                       struct lwm2m_value value);

/* How many records from `first` on are of the same resource and time. */
size_t lwm2m_records_run(const struct lwm2m_records *records, size_t first);

void lwm2m_records_free(struct lwm2m_records *records);

#endif
