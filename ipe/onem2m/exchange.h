/* One request and its response, as the client hands them to a binding. Loop's thread only. */
#ifndef IPE_ONEM2M_EXCHANGE_H
#define IPE_ONEM2M_EXCHANGE_H

#include "base/buf.h"
#include "ipe/onem2m/primitive.h"

#include <stdio.h>

#define M2M_RELEASE "4"
#define M2M_REQUEST_ID_SIZE 48
#define M2M_FILTER_DISCOVERY 1

struct m2m_exchange {
    const struct m2m_request *request;
    char id[M2M_REQUEST_ID_SIZE];
    usec_t deadline;
    char expiry[M2M_TIMESTAMP_SIZE]; /* the deadline by the CSE's clock; or "" */

    /* The binding fills these in. */
    struct m2m_response response; /* starts empty, as M2M_NO_ANSWER */
    bool stamped;
    usec_t stamp; /* the response's time, by the CSE's clock */

    /* Called from the loop, once the binding has let go of the exchange. */
    void (*finished)(struct m2m_exchange *exchange);
    void *transfer; /* the binding's, until then */
};

static inline bool m2m_is_discovery(const struct m2m_request *request)
{
    return request->discover || request->discover_label || request->discover_type;
}

/* Makes the response one that was lost for lack of memory. */
void m2m_response_lose(struct m2m_response *response);

/* Sets a response's status and content. Text that is not JSON counts as no content. */
void m2m_response_fill(struct m2m_response *response, int status, const struct buf *content);

/* Writes a message of M2M_MESSAGE_SIZE, cut short if need be. */
void m2m_say(char *message, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The types that a discovery asks for, each as 1 << type. */
static inline uint64_t m2m_discovery_types(const struct m2m_request *request)
{
    return request->discover_types |
           (request->discover_type ? UINT64_C(1) << request->discover_type : 0);
}

#endif
