/* The client's pending requests: which may be sent, over which binding, and what is done when one
 * ends. client.h describes the calls. Loop's thread only. */
#ifndef IPE_ONEM2M_CALLS_H
#define IPE_ONEM2M_CALLS_H

#include "ipe/onem2m/http.h"
#include "ipe/onem2m/mqtt.h"

struct m2m_call_list {
    struct m2m_call *first, *last;
};

struct m2m_calls {
    /* The client sets and owns these. */
    struct loop *loop;
    const struct m2m_settings *settings;
    struct m2m_inbox *inbox;
    const char *base_name;
    const char *request_prefix;
    struct m2m_http *http;
    struct m2m_mqtt *mqtt; /* or NULL */

    /* The rest starts as zeros. */
    unsigned requests;
    int in_flight; /* of those that count against `parallel` */
    struct m2m_call_list waiting;
    struct m2m_call_list started;
};

/* With no request, the call only learns the CSE's ID. */
void m2m_calls_add(struct m2m_calls *calls, struct m2m_call *call,
                   const struct m2m_request *request);
void m2m_calls_cancel(struct m2m_calls *calls, struct m2m_call *call);
void m2m_calls_cancel_all(struct m2m_calls *calls);
bool m2m_calls_have_room(const struct m2m_calls *calls);

#endif
