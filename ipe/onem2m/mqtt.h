/* Requests and notifications over MQTT (TS-0010). Loop's thread only. */
#ifndef IPE_ONEM2M_MQTT_H
#define IPE_ONEM2M_MQTT_H

#include "ipe/onem2m/exchange.h"
#include "ipe/onem2m/inbox.h"
#include "ipe/onem2m/url.h"

struct m2m_mqtt;

/* `instance` makes its client ID unique. The other arguments must outlive it. NULL for lack of
 * memory or threads. */
struct m2m_mqtt *m2m_mqtt_open(struct loop *loop, const struct m2m_settings *settings,
                               const struct m2m_url *url, struct m2m_inbox *inbox,
                               const char *instance);

/* With no exchange under way, and every notification answered. Accepts NULL. */
void m2m_mqtt_close(struct m2m_mqtt *mqtt);

bool m2m_mqtt_is_ready(const struct m2m_mqtt *mqtt);    /* the broker is reached */
bool m2m_mqtt_is_starting(const struct m2m_mqtt *mqtt); /* no attempt to reach it has ended yet */

/* The inbox must know the CSE's ID. A request waits for the first attempt to reach the broker.
 * False, with the response filled in, if the exchange is over at once. */
bool m2m_mqtt_send(struct m2m_mqtt *mqtt, const char *base_name, struct m2m_exchange *exchange);
void m2m_mqtt_cancel(struct m2m_exchange *exchange);

#endif
