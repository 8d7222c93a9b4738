/* Requests over HTTP (TS-0009), through libcurl's multi interface. Loop's thread only. */
#ifndef IPE_ONEM2M_HTTP_H
#define IPE_ONEM2M_HTTP_H

#include "ipe/onem2m/client.h"
#include "ipe/onem2m/exchange.h"
#include "ipe/onem2m/url.h"

struct m2m_http;

/* The arguments must outlive it. NULL for lack of memory or descriptors. */
struct m2m_http *m2m_http_open(struct loop *loop, const struct m2m_settings *settings,
                               const struct m2m_url *cse);
void m2m_http_close(struct m2m_http *http); /* with no exchange under way; accepts NULL */

/* False, with the response filled in, if the exchange is over at once. */
bool m2m_http_send(struct m2m_http *http, struct m2m_exchange *exchange);
void m2m_http_cancel(struct m2m_http *http, struct m2m_exchange *exchange);

#endif
