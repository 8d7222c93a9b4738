/* Reads what a CSE sends, in the shapes of the standard and of the CSEs that stray from it.
 * Results point into the JSON tree that was given. Any thread. */
#ifndef IPE_ONEM2M_MESSAGE_H
#define IPE_ONEM2M_MESSAGE_H

#include "ipe/onem2m/primitive.h"

#define M2M_NOT_JSON "the body is not strict JSON, or is nested too deeply"
#define M2M_NO_MEMORY "out of memory; free some on the machine"

/* A request or response primitive. Absent texts are "". */
struct m2m_message {
    int operation;
    int status;
    const char *id;
    const char *originator;
    const char *origin_time;
    const char *expiry;   /* a timestamp, or milliseconds */
    const cJSON *content; /* or NULL */
};

/* Reads an MQTT payload: a primitive, bare or wrapped, or a notification on its own. */
void m2m_message_read(const cJSON *payload, struct m2m_message *message);

/* Fills in all but the times. Returns NULL, or why it is not a notification. */
const char *m2m_message_notification(const struct m2m_message *message,
                                     struct m2m_notification *notification);

/* Fills in a failed response's message from its content. */
void m2m_message_explain(struct m2m_response *response);

/* A whole number from 0 to 999999999 in decimal digits; otherwise -1. */
int m2m_message_number(const char *text);

#endif
