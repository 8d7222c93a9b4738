/* The formats with a structure, for codec.c alone. It checks and orders what they decode, and
 * frees it after a problem. No I/O; any thread. */
#ifndef BRIDGE_LWM2M_FORMATS_H
#define BRIDGE_LWM2M_FORMATS_H

#include "bridge/lwm2m/codec.h"

const char *lwm2m_tlv_decode(const struct lwm2m_path *base, const uint8_t *body, size_t length,
                             struct lwm2m_records *records);
bool lwm2m_tlv_encode(const struct lwm2m_path *base, const struct lwm2m_records *records,
                      struct buf *out);

/* SenML in JSON or CBOR, and the JSON of LwM2M 1.0 that came before it. */
const char *lwm2m_senml_decode(enum lwm2m_format format, const struct lwm2m_path *base,
                               const void *body, size_t length, struct lwm2m_records *records);
bool lwm2m_senml_encode(enum lwm2m_format format, const struct lwm2m_path *base,
                        const struct lwm2m_records *records, struct buf *out);

#endif
