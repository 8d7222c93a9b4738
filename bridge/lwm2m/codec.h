/* LwM2M's data formats. No I/O; any thread. A problem is a constant text. */
#ifndef BRIDGE_LWM2M_CODEC_H
#define BRIDGE_LWM2M_CODEC_H

#include "bridge/coap/cbor.h"
#include "bridge/lwm2m/value.h"

/* CoAP's Content-Format. */
enum lwm2m_format {
    LWM2M_FORMAT_TEXT = 0,
    LWM2M_FORMAT_LINKS = 40,
    LWM2M_FORMAT_OPAQUE = 42,
    LWM2M_FORMAT_CBOR = 60,
    LWM2M_FORMAT_SENML_JSON = 110,
    LWM2M_FORMAT_SENML_CBOR = 112,
    LWM2M_FORMAT_TLV = 11542,
    LWM2M_FORMAT_OLD_JSON = 11543, /* only decoded */
};

/* The format that a number stands for, those of the drafts (1541 to 1544) included. False if it is
 * none of the above, or the link format. */
bool lwm2m_format_of(uint32_t number, enum lwm2m_format *format);

/* Whether it holds only a single value. */
bool lwm2m_format_is_single(enum lwm2m_format format);
bool lwm2m_format_is_senml(uint32_t number);

/* Decodes the body of a request to `base`, or of its answer, into the empty `records`. They are
 * ordered by time and then by path, are resources or resource instances within `base`, and have
 * no path twice for one time. The elements of one reading of an array share a time.
 * Returns NULL, or the problem; the records are then empty. */
const char *lwm2m_decode(enum lwm2m_format format, const struct lwm2m_path *base, const void *body,
                         size_t length, struct lwm2m_records *records);

/* Decodes the SenML list of paths that a composite read names. The records have no values. */
const char *lwm2m_decode_paths(enum lwm2m_format format, const void *body, size_t length,
                               struct lwm2m_records *records);

/* Appends records that are cast, ordered by path and within `base`. False if the format cannot
 * hold them. */
bool lwm2m_encode(enum lwm2m_format format, const struct lwm2m_path *base,
                  const struct lwm2m_records *records, struct buf *out);

/* A single value as a CBOR item, in which a link is text. Null is LWM2M_NONE. False for an array
 * or a map. */
bool lwm2m_value_from_cbor(const struct cbor_item *item, struct lwm2m_value *value);
void lwm2m_value_to_cbor(struct buf *out, const struct lwm2m_value *value);

#endif
